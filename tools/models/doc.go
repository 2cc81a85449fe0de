// Package models holds Spin models of zcom's lock-free protocols, and the test
// that checks them. README.md says what they cover.
package models

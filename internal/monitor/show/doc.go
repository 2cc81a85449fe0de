// Package show reads a running system's tables into the rows that "zmon show" prints, and
// lists the names that a shell can complete. It changes nothing in the system.
//
// [Look] returns a [View], which has a method for each table. Most methods return typed rows
// made for people and scripts. The others return each record as it is stored, under HP's field
// names, as an [Entry]. Laying rows out in columns is left to the command.
package show

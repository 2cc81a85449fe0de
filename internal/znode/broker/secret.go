package broker

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/zcomrt/zcom/internal/util/usertext"
)

const (
	shortestToken     = 16
	longestToken      = 512 // Even if JSON escapes every byte, it fits NATS's control line of 4096.
	largestSecretFile = 64 << 10
)

// A secret is what the file of Node-Secret holds. The zero value is none.
type secret struct {
	private string      // The token, password or seed: what must never be shown.
	present nats.Option // Makes a connection present it.
	exposed bool        // Whether everybody may read the file.
}

func readSecret(path string, forCluster bool) (secret, error) {
	if path == "" {
		return secret{}, nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return secret{}, fmt.Errorf("read the file of Node-Secret: %w", err)
	}
	if !info.Mode().IsRegular() || info.Size() > largestSecretFile {
		return secret{}, fmt.Errorf("%s is not a plain file of at most %d bytes; correct Node-Secret", path, largestSecretFile)
	}
	content, err := usertext.ReadFile(path)
	if err != nil {
		return secret{}, fmt.Errorf("read the file of Node-Secret: %w", err)
	}
	parse := parseToken
	if forCluster {
		parse = parseCredentials
	}
	s, err := parse(strings.TrimSpace(string(content)))
	if err != nil {
		return secret{}, fmt.Errorf("the secret in %s %w", path, err)
	}
	s.exposed = info.Mode()&0o004 != 0
	return s, nil
}

// The errors of the parsers are phrases to follow "the secret". They quote none of it.

func parseToken(text string) (secret, error) {
	const remedy = "make one with: openssl rand -hex 32"
	switch {
	case len(text) < shortestToken:
		return secret{}, fmt.Errorf("is shorter than %d characters; %s", shortestToken, remedy)
	case len(text) > longestToken || !isOneLine(text):
		return secret{}, fmt.Errorf("is not one line of text, of at most %d bytes; %s", longestToken, remedy)
	}
	return secret{private: text, present: nats.Token(text)}, nil
}

func parseCredentials(text string) (secret, error) {
	const seedLength = 58
	switch user, password, hasColon := strings.Cut(text, ":"); {
	case strings.Contains(text, "BEGIN NATS USER JWT"):
		return parseSeed(text, true)
	case strings.Contains(text, "BEGIN USER NKEY SEED"), strings.HasPrefix(text, "SU") && len(text) == seedLength && !hasColon:
		return parseSeed(text, false)
	case !hasColon:
		return parseToken(text)
	case user == "" || password == "" || !isOneLine(text):
		return secret{}, errors.New("has a colon, but is not one line of the form user:password")
	default:
		return secret{private: password, present: nats.UserInfo(user, password)}, nil
	}
}

func parseSeed(text string, withJWT bool) (secret, error) {
	pair, err := nkeys.ParseDecoratedUserNKey([]byte(text))
	if err != nil {
		return secret{}, errors.New("has no valid seed of a NATS user; copy the file again")
	}
	// Neither can fail for a pair that was made from a valid seed.
	seed, _ := pair.Seed()
	public, _ := pair.PublicKey()
	if withJWT {
		return secret{private: string(seed), present: nats.UserCredentialBytes([]byte(text))}, nil
	}
	return secret{private: string(seed), present: nats.Nkey(public, pair.Sign)}, nil
}

func isOneLine(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

// hide takes the secret out of text, which may quote what a server said.
func (s secret) hide(text string) string {
	if s.private == "" {
		return text
	}
	return strings.ReplaceAll(text, s.private, "[secret]")
}

package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/pubsub"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A positive is a flag that is 0 only if it was not given.
type positive int

func (p *positive) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > math.MaxInt32 {
		return errors.New("give a whole number from 1 to 2147483647")
	}
	*p = positive(n)
	return nil
}

func (p *positive) String() string { return strconv.Itoa(int(*p)) }
func (p *positive) Type() string   { return "int" }

// A timeout is a flag for a duration that is not negative.
type timeout time.Duration

func (t *timeout) Set(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return errors.New("give a time with its unit, such as 500ms, 10s or 2m, or 0 for no limit")
	}
	*t = timeout(d)
	return nil
}

func (t *timeout) String() string {
	if *t == 0 {
		return "0" // So that help shows no default.
	}
	return time.Duration(*t).String()
}

func (t *timeout) Type() string { return "duration" }

// A parsed is a flag that hands its text to a function.
type parsed func(text string) error

func (p parsed) Set(text string) error { return p(text) }
func (p parsed) String() string        { return "" }
func (p parsed) Type() string          { return "string" }

func delayFlag(d *time.Duration) parsed {
	return func(text string) (err error) {
		if *d, err = time.ParseDuration(text); err != nil || *d < 0 {
			return errors.New("give a time with its unit, such as 500ms, 10s or 24h")
		}
		return nil
	}
}

// timeFlag is for a moment that is nil only if it was not given.
func timeFlag(at **time.Time) parsed {
	return func(text string) error {
		t, err := time.Parse(time.RFC3339, text)
		if err != nil {
			return errors.New("give a date, a time and a zone as in RFC 3339, such as 2030-01-31T09:00:00+01:00 or 2030-01-31T08:00:00Z")
		}
		*at = &t
		return nil
	}
}

// limitFlag is for a limit that is 0 only if it was not given.
func limitFlag(limit *int) parsed {
	return func(text string) (err error) {
		*limit, err = parseLimit(text, 1)
		return err
	}
}

const noLimit = "none"

func parseLimit(text string, least int) (int, error) {
	if strings.EqualFold(text, noLimit) {
		return tables.NoLimit, nil
	}
	n, ok := parseScaled(text, least, tables.NoLimit)
	if !ok {
		return 0, fmt.Errorf("give a whole number from %d to %d, which may end in K, M or G, or %s", least, tables.NoLimit, noLimit)
	}
	return n, nil
}

func poolFlag(size *uint32) parsed {
	return func(text string) error {
		n, ok := parseScaled(text, tables.MinPoolBytes, math.MaxUint32)
		if *size = uint32(n); !ok {
			return errors.New("give a size of at least 64K and below 4G, such as 256M")
		}
		return nil
	}
}

func queuesFlag(queues *int) parsed {
	return func(text string) (err error) {
		if *queues, err = strconv.Atoi(text); err != nil || *queues < 1 || *queues > queue.MaxQueues {
			return fmt.Errorf("give a whole number from 1 to %d", queue.MaxQueues)
		}
		return nil
	}
}

// parseScaled reads a number that may end in K, M or G.
func parseScaled(text string, least, most int) (int, bool) {
	digits, shift := text, 0
	for i, unit := range []string{"K", "M", "G"} {
		if rest, ok := strings.CutSuffix(strings.ToUpper(text), unit); ok {
			digits, shift = rest, 10*(i+1)
		}
	}
	n, err := strconv.Atoi(digits)
	return n << shift, err == nil && n >= 0 && n <= most>>shift && n<<shift >= least
}

// numberFlag is for a 16-bit number.
func numberFlag[N int | uint16](number *N, least uint64) parsed {
	return func(text string) error {
		n, err := strconv.ParseUint(text, 10, 16)
		if err != nil || n < least {
			return fmt.Errorf("give a whole number from %d to %d", least, math.MaxUint16)
		}
		*number = N(n)
		return nil
	}
}

// historyFlag is for a number of a topic's messages.
func historyFlag(n *int, least int) parsed {
	return func(text string) (err error) {
		if *n, err = strconv.Atoi(text); err != nil || *n < least || *n > pubsub.MaxHistory {
			return fmt.Errorf("give a whole number from %d to %d", least, pubsub.MaxHistory)
		}
		return nil
	}
}

func checkKey(key string) error {
	if key == "" || len(key) > msg.MaxKey {
		return fmt.Errorf("give a key of 1 to %d bytes", msg.MaxKey)
	}
	return nil
}

// extrasFlags adds the flags that send and call share.
func extrasFlags(cmd *cobra.Command, extras *msgio.Extras) {
	cmd.Flags().Var(parsed(func(text string) error {
		key, value, found := strings.Cut(text, "=")
		if !found {
			return errors.New("give a key, an equals sign and a value, as in trace=4bf9")
		}
		extras.Headers = extras.Headers.With(msg.NewHeader(key, value))
		return extras.Headers.Check()
	}), "header", "add the header `K=V`; this may be repeated")
	cmd.Flags().Var(parsed(func(text string) (err error) {
		if extras.TTL, err = time.ParseDuration(text); err != nil || extras.TTL <= 0 {
			return errors.New("give a time above 0 with its unit, such as 500ms, 10s or 24h")
		}
		return nil
	}), "ttl", "drop it unless it is read within the time `D`")
	cmd.Flags().BoolVar(&extras.Timestamp, "timestamp", false, "add the time of sending")
}

// portFlag is for INTERFACE:PORT.
func portFlag(iface, port *int) parsed {
	return func(text string) error {
		before, after, _ := strings.Cut(text, ":")
		i, badInterface := strconv.ParseUint(before, 10, 16)
		p, badPort := strconv.ParseUint(after, 10, 8)
		if badInterface != nil || badPort != nil {
			return errors.New("give an interface's number, a colon and a port's number up to 255, as in 0:1")
		}
		*iface, *port = int(i), int(p)
		return nil
	}
}

const formatHelp = `Formats:
  line   the bytes, and LF
  raw    the bytes alone; a whole input is one message
  hex    a line of hexadecimal digits
  len2   a big-endian count of two bytes, and the bytes; len4 has four
  json   a line with the header, and the data as "text" or "base64"`

// formatFlag adds --format, whose default the help describes as usual.
func formatFlag(cmd *cobra.Command, as *format.Format, usual string) {
	cmd.Flags().Var(parsed(func(text string) (err error) {
		*as, err = format.Parse(text)
		return err
	}), "format", "use the format `F`: "+format.Choices+" (default: "+usual+")")
	var names []string
	for _, f := range format.All {
		names = append(names, string(f))
	}
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp)) // The flag is there.
}

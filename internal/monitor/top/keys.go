package top

import (
	"math"
	"unicode/utf8"

	tea "charm.land/bubbletea/v2"
)

var help = []entry{
	{"", "Keys"},
	{"1 to 8", "choose a view; so do Tab, Left and Right"},
	{"Up, Down", "move; so do k, j, PgUp, PgDn, Home and End"},
	{"Enter", "open the row, with its table entry"},
	{"Esc", "go back, or clear the filter"},
	{"s, S", "sort by the next column, or by the one before"},
	{"r", "reverse the order"},
	{"/", "show only the rows that have all the words that you type"},
	{"Space", "pause, or go on"},
	{"q", "quit"},
	{"", "Columns"},
	{"IN/S, OUT/S", "messages a second into and out of a queue, or from and to a terminal or node"},
	{"TREND", "the latest refreshes, against the greatest of them"},
	{"FILL", "how near a queue is to its limit or its Pool-Share"},
	{"CULPRIT", "who is at the end of the chain of waits"},
}

func (m *model) press(msg tea.KeyPressMsg) tea.Cmd {
	key := msg.String()
	switch {
	case key == "ctrl+c":
		return tea.Quit
	case key == "ctrl+z":
		return tea.Suspend
	case m.mode == filtering:
		m.edit(key, msg.Text)
	case key == "q":
		return tea.Quit
	case key == "space":
		if m.paused = !m.paused; m.owed {
			m.owed = false
			return m.look
		}
	case key == "?" && m.mode != helping:
		m.enter(helping)
	case m.move(key), m.turn(key):
	case m.mode == browsing:
		m.command(key)
	case key == "esc", key == "enter", key == "?":
		m.enter(browsing)
	}
	return nil
}

func (m *model) enter(to mode) {
	m.mode, m.scroll = to, 0
	m.settle()
}

// edit takes a key for the filter, which applies as it is typed.
func (m *model) edit(key, text string) {
	switch filter := m.place().filter; key {
	case "enter":
		m.mode = browsing
	case "esc":
		m.mode = browsing
		m.setFilter("")
	case "backspace", "ctrl+h":
		_, size := utf8.DecodeLastRuneInString(filter)
		m.setFilter(filter[:len(filter)-size])
	case "ctrl+u":
		m.setFilter("")
	default:
		if text != "" {
			m.setFilter(filter + text)
		}
	}
}

// move reports whether key moves the cursor or the page.
func (m *model) move(key string) bool {
	page := max(m.bodyHeight()-1, 1)
	step, moves := map[string]int{
		"up": -1, "k": -1, "down": 1, "j": 1, "pgup": -page, "pgdown": page,
		"home": -math.MaxInt32, "g": -math.MaxInt32, "end": math.MaxInt32, "G": math.MaxInt32,
	}[key]
	if !moves {
		return false
	}
	if p := m.place(); m.mode == browsing {
		p.cursor += step
		p.follows = p.cursor > 0
	} else {
		m.scroll += step
	}
	m.settle()
	return true
}

// turn reports whether key chooses a view.
func (m *model) turn(key string) bool {
	switch {
	case key == "tab", key == "right":
		m.view = (m.view + 1) % len(views)
	case key == "shift+tab", key == "left":
		m.view = (m.view + len(views) - 1) % len(views)
	case len(key) == 1 && key[0] >= '1' && int(key[0]-'1') < len(views):
		m.view = int(key[0] - '1')
	default:
		return false
	}
	m.mode = browsing
	m.arrange()
	return true
}

// command takes the keys that act on a list.
func (m *model) command(key string) {
	p, orders := m.place(), len(m.sheet.columns)+1
	order := func(sorted int, reversed bool) {
		p.sorted, p.reversed, p.follows = sorted%orders, reversed, false
		m.arrange()
	}
	switch key {
	case "s":
		order(p.sorted+1, false)
	case "S":
		order(p.sorted+orders-1, false)
	case "r":
		order(p.sorted, !p.reversed)
	case "/":
		m.mode = filtering
	case "esc":
		m.setFilter("")
	case "enter":
		if len(m.rows) > 0 {
			p.follows = true
			m.enter(reading)
		}
	}
}

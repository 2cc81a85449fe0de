package top

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
)

// views are in the order of their keys.
var views = [...]struct {
	name  string
	sheet func(*scene) sheet
}{
	{"programs", (*scene).programSheet}, {"terminals", (*scene).terminalSheet}, {"processes", (*scene).processSheet},
	{"waits", (*scene).waitSheet}, {"nodes", (*scene).nodeSheet}, {"pool", (*scene).poolSheet},
	{"counts", (*scene).counterSheet}, {"health", (*scene).problemSheet},
}

// Views returns the views' names.
func Views() (names []string) {
	for _, v := range views {
		names = append(names, v.name)
	}
	return names
}

// A place is where the user is in one view.
type place struct {
	query
	cursor, first int    // Among the rows shown: the chosen one, and the first on the screen.
	id            uint64 // The chosen one's.
	follows       bool   // The cursor stays with its row, and not at the top.
}

type mode int

const (
	browsing mode = iota
	filtering
	reading // A row's detail.
	helping
)

type model struct {
	scene
	watcher  *diagnose.Watcher
	pacer    pacer
	interval time.Duration
	err      error // Why it has quit.

	width, height int
	view          int
	places        [len(views)]place
	mode          mode
	paused, owed  bool // owed: a refresh fell due meanwhile.

	sheet  sheet
	rows   []int    // Of the sheet, as they are shown.
	page   []string // The detail or the help.
	scroll int      // Of that.
}

// The messages of the refresh, of which there is always one on its way, or owed.
type (
	due      struct{}
	surveyed struct {
		survey *diagnose.Survey
		err    error
		began  time.Duration // By cpuTime.
	}
)

func newModel(core *ldm.Attachment, opts Options) (*model, error) {
	m := &model{
		scene: scene{theme: newTheme(opts), core: core}, watcher: diagnose.Watch(core), pacer: pacer{least: opts.Interval},
		interval: opts.Interval, width: defaultWidth, height: defaultHeight, view: max(slices.Index(Views(), opts.View), 0),
	}
	first, err := m.watcher.Survey()
	if err == nil {
		m.take(first)
	}
	return m, err
}

func (m *model) Init() tea.Cmd { return m.rest() }

func (m *model) rest() tea.Cmd { return tea.Tick(m.interval, func(time.Time) tea.Msg { return due{} }) }

// look runs beside Update, so it touches nothing but the watcher.
func (m *model) look() tea.Msg {
	began := cpuTime()
	s, err := m.watcher.Survey()
	return surveyed{s, err, began}
}

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	switch msg := msg.(type) {
	case tea.WindowSizeMsg:
		if msg.Width > 0 && msg.Height > 0 { // A serial line may not know.
			m.width, m.height = msg.Width, msg.Height
			m.settle()
		}
	case tea.KeyPressMsg:
		return m, m.press(msg)
	case tea.PasteMsg:
		if m.mode == filtering {
			m.setFilter(m.place().filter + msg.Content)
		}
	case due:
		if m.owed = m.paused; !m.paused {
			return m, m.look
		}
	case surveyed:
		return m, m.refresh(msg)
	}
	return m, nil
}

func (m *model) refresh(msg surveyed) tea.Cmd {
	if m.err = msg.err; errors.Is(m.err, errs.SystemDown) {
		m.err = fmt.Errorf("system %q has been stopped", m.System)
	}
	if m.err != nil {
		return tea.Quit
	}
	if m.owed = m.paused; m.paused {
		return nil
	}
	m.take(msg.survey)
	m.interval = m.pacer.rest(cpuTime() - msg.began)
	return m.rest()
}

func (m *model) take(s *diagnose.Survey) {
	m.Survey = s
	m.history.add(s)
	m.arrange()
}

func (m *model) place() *place { return &m.places[m.view] }

// arrange lays the view's sheet over the survey, and finds the chosen row in it.
func (m *model) arrange() {
	p := m.place()
	m.sheet = views[m.view].sheet(&m.scene)
	m.rows = p.apply(&m.sheet)
	if !p.follows {
		p.cursor = 0
	} else if i := slices.IndexFunc(m.rows, func(row int) bool { return m.sheet.id(row) == p.id }); i >= 0 {
		p.cursor = i
	}
	m.settle()
}

// settle brings the cursor or the page within bounds, and onto the screen.
func (m *model) settle() {
	p, room := m.place(), max(m.bodyHeight()-1, 1)
	switch m.mode {
	case helping:
		m.page = m.layOut(help)
	case reading:
		m.page = m.layOut(m.opened())
	default:
		p.cursor = max(min(p.cursor, len(m.rows)-1), 0)
		p.first = max(min(p.first, p.cursor, len(m.rows)-room), p.cursor-room+1, 0)
		if len(m.rows) > 0 {
			p.id = m.sheet.id(m.rows[p.cursor])
		}
	}
	m.scroll = max(min(m.scroll, len(m.page)-m.bodyHeight()), 0)
}

// opened returns the detail of the chosen row, even if the filter no longer lets that through.
func (m *model) opened() []entry {
	for row := range m.sheet.rows {
		if m.sheet.id(row) == m.place().id {
			return m.sheet.detail(row)
		}
	}
	return []entry{{"", "This row has gone."}}
}

// maxFilter is in characters.
const maxFilter = 64

func (m *model) setFilter(text string) {
	runes := []rune(strings.ReplaceAll(text, "\n", " "))
	p := m.place()
	p.filter, p.follows = string(runes[:min(len(runes), maxFilter)]), false
	m.arrange()
}

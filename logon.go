package zcom

import (
	"context"

	"github.com/zcomrt/zcom/internal/logon"
	"github.com/zcomrt/zcom/tables"
	"github.com/zcomrt/zcom/tables/tpf"
)

// An application hears of its terminals in messages of [TypeStatus] with these requests.
// After a logout, Status says why; see [StatusText].
const (
	RequestLogin  Request = 13
	RequestLogout Request = 14
)

// RCBSize is how many bytes applications can keep for each terminal; see [Program.RCB].
const RCBSize int = 448

// A Login is one terminal's session with one application, from the command LOGI until the
// terminal logs out or loses its connection. Logins can be compared, and used as map keys.
// The zero Login means no login.
type Login struct{ core logon.Login }

// Terminal returns the terminal's address.
func (l Login) Terminal() Addr { return Addr{l.core.Terminal} }

// LNIATA returns the terminal's address in TPF's three-byte form.
func (l Login) LNIATA() [3]byte { return logon.LNIATA(l.core.Terminal) }

// Application returns the name that followed LOGI, in capitals.
func (l Login) Application() string { return l.core.Application() }

// Number tells the logins of one terminal apart.
func (l Login) Number() int { return int(l.core.Serial()) }

// Login returns the login that an input or status message belongs to. It is the zero Login
// unless the log processor routed the message.
func (m *Message) Login() Login { return Login{logon.LoginOf(m.core())} }

// RCPL returns TPF's routing control parameter list, which names the origin and the
// destination, for a message that has a Login.
func (m *Message) RCPL() tpf.RCPL { return logon.RCPL(m.core()) }

// Route sends a block in TPF's AM0SG message format to where rcpl says, as TPF's ROUTC
// does. To answer a message m, pass m.RCPL().Reply(). A terminal gets only the block's
// text, while another application gets the whole block.
func (p *Program) Route(ctx context.Context, rcpl tpf.RCPL, block []byte, opts ...SendOption) error {
	return p.core.Logons.Route(ctx, rcpl, block, merge(opts))
}

// SignIn tells the log processor that a terminal has passed the application's own sign-in.
// From its return until SignOut, all that the terminal sends goes to the application, LOGO too.
//
// Only the application's own program may call SignIn, SignOut, RCB and UpdateRCB. All four
// fail with [ErrStale] if the login has ended, so they cannot affect the terminal's next
// login.
func (p *Program) SignIn(l Login) error { return p.core.Logons.SignIn(l.core, true) }

// SignOut undoes SignIn.
func (p *Program) SignOut(l Login) error { return p.core.Logons.SignIn(l.core, false) }

// RCB returns a copy of the work area in a terminal's routing control block. The work area
// outlasts the program and the login, and is all zeros at the start of each connection.
func (p *Program) RCB(l Login) ([]byte, error) { return p.core.Logons.RCB(l.core) }

// UpdateRCB writes data at an offset in the work area of [Program.RCB], whole or not at
// all.
func (p *Program) UpdateRCB(l Login, offset int, data []byte) error {
	return p.core.Logons.UpdateRCB(l.core, offset, data)
}

// SendUnsolicited queues text for a terminal's operator, who is told that a message is
// waiting and reads it by entering LOGU. It never waits for room, but returns [ErrFull].
func (p *Program) SendUnsolicited(terminal Addr, text []byte) error {
	return p.core.Logons.SendUnsolicited(terminal.word, text)
}

// BroadcastUnsolicited calls SendUnsolicited for each of the log processor's terminals
// that is connected, one after another. It returns how many terminals got the message,
// even when it also returns an error.
func (p *Program) BroadcastUnsolicited(text []byte) (int, error) {
	return p.core.Logons.Broadcast(text)
}

// A LoginState is what the log processor knows of one terminal.
type LoginState struct {
	Terminal            Addr
	Login               Login // Zero while the terminal is not logged in.
	SignedIn, Permanent bool
	Unsolicited         int // Messages waiting for LOGU.

	UsesRVT bool        // Its port has a session protocol, RFC 1006.
	WGTA    tables.WGTA // Its entry in TPF's terminal address table.
	RVT     tables.RVT  // Its entry in TPF's resource vector table.
}

func loginState(d logon.Logon) LoginState {
	return LoginState{Addr{d.Terminal}, Login{d.Login}, d.SignedIn, d.Permanent, d.Unsolicited, d.SNA, d.WGTA, d.RVT}
}

// LoginState describes one terminal.
func (s *System) LoginState(terminal Addr) (LoginState, error) {
	d, err := s.core.Logons.Logon(terminal.word)
	return loginState(d), err
}

// Logins describes the terminals that are logged in to an application, by ZLU. With
// no name it describes all of the log processor's terminals, idle ones too.
func (s *System) Logins(application string) ([]LoginState, error) {
	all, err := s.core.Logons.List(application)
	var list []LoginState
	for _, d := range all {
		list = append(list, loginState(d))
	}
	return list, err
}

// An Application is something that terminals can log in to.
type Application struct {
	Name    string
	Program Addr // Zero while its queue does not exist.
	Active  bool

	ANT  tables.ANT  // Its entry in TPF's application name table.
	RCAT tables.RCAT // Its entry in TPF's routing control application table.
}

// Applications lists the applications, in the order of the application name table.
func (s *System) Applications() ([]Application, error) {
	all, err := s.core.Logons.Applications()
	var list []Application
	for _, d := range all {
		list = append(list, Application{tables.Text(d.ANT.Name[:]), Addr{d.Program}, d.ANT.Active, d.ANT, d.RCAT})
	}
	return list, err
}

// StartApplication lets terminals log in to an application, and use it.
func (s *System) StartApplication(name string) error { return s.core.Logons.SetActive(name, true) }

// StopApplication undoes StartApplication. Its terminals stay logged in, but their input is
// answered with APPLICATION NOT AVAILABLE, and they can log out even if they are signed in.
func (s *System) StopApplication(name string) error { return s.core.Logons.SetActive(name, false) }

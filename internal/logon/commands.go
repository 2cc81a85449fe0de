package logon

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// The log processor's replies. None repeats what was typed. The first six are TPF's.
const (
	replyLoggedIn    = "LOGI COMPLETE"
	replyLoggedOut   = "LOGO COMPLETE"
	replyFormat      = "INVALID FORMAT"
	replyUnknown     = "INVALID APPLICATION"
	replyUnavailable = "APPLICATION NOT AVAILABLE"
	replyIdle        = "NOT LOGGED TO APPL"

	replyHelp         = "NOT LOGGED TO APPL - ENTER LOGI AND AN APPLICATION NAME"
	replyLimit        = "APPLICATION AT LOGIN LIMIT - TRY LATER"
	replyUnauthorised = "TERMINAL NOT AUTHORIZED FOR APPLICATION"
	replyPermanent    = "TERMINAL PERMANENTLY LOGGED"
	replyNoNotices    = "NO UMSG PENDING"
	replyNotice       = "UMSG PENDING - ENTER LOGU"
)

// maxLogMessage is more bytes than any command needs, however it is spaced.
const maxLogMessage = 256

// A refusal is a reply to the terminal, passed up as an error so that it also abandons any change to the tables.
type refusal string

func (r refusal) Error() string { return string(r) }

// words splits a command into upper-case words. NUL separates too, since some telnet clients send one after CR.
func words(data []byte) []string {
	upper := make([]byte, min(len(data), maxLogMessage))
	for i := range upper {
		if upper[i] = data[i]; 'a' <= data[i] && data[i] <= 'z' {
			upper[i] -= 'a' - 'A'
		}
	}
	return strings.FieldsFunc(string(upper), func(r rune) bool { return strings.ContainsRune(" \t\r\n\x00", r) })
}

func isApplicationName(word string) bool {
	return len(word) <= len(tables.ANT{}.Name) && strings.Trim(word, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789") == ""
}

// obeyTerminal carries out a command from a terminal, and replies to it.
func (c Client) obeyTerminal(ctx context.Context, st *loginState, data []byte) (receipt queue.Receipt, err error) {
	list := append(words(data), "", "")
	verb, operand, wellFormed := list[0], list[1], len(list) <= 4 && len(data) <= maxLogMessage && isApplicationName(list[1])
	switch {
	case !strings.HasPrefix(verb, "LOG"):
		err = refusal(replyHelp)
	case wellFormed && verb == "LOGI" && operand != "":
		receipt, err = c.logIn(ctx, st, operand)
	case wellFormed && verb == "LOGO" && operand == "":
		err = c.logOut(ctx, st)
	case wellFormed && verb == "LOGU" && operand == "MENU":
		err = c.showMenu(ctx, st)
	case wellFormed && verb == "LOGU":
		err = c.showNotice(ctx, st, operand)
	case wellFormed && verb == "LOGP":
		err = c.purgeNotices(ctx, st, operand)
	default:
		err = refusal(replyFormat)
	}
	if reply, refused := errors.AsType[refusal](err); refused {
		err = c.reply(ctx, st, string(reply))
	}
	receipt.Delivered = true
	return receipt, err
}

// mayLogIn returns nil if a terminal may log in to the application at ant, and otherwise the refusal.
func (s view) mayLogIn(st *loginState, ant uint16) error {
	switch {
	case st.permanent != 0:
		return refusal(replyPermanent)
	case ant == 0:
		return refusal(replyUnknown)
	}
	app, err := s.application(ant)
	switch {
	case err != nil:
		return err
	case !app.rcat.Admits(st.Addr.ZLU()):
		return refusal(replyUnauthorised)
	case !app.active || app.editor == 0:
		return refusal(replyUnavailable)
	case app.rcat.MaxLogins != 0 && get(s, &app.rcat.Logins) >= app.rcat.MaxLogins && st.ant != ant:
		return refusal(replyLimit)
	}
	return nil
}

// logIn answers LOGI. A refused terminal keeps its old login, unless another terminal takes the last
// place after the old application has been told of the logout. Then the terminal is left logged out.
func (c Client) logIn(ctx context.Context, st *loginState, name string) (queue.Receipt, error) {
	ant := findApplication(c.lp.core.Tables, name)
	err := c.lp.query(func(s view) error { return s.mayLogIn(st, ant) })
	if err == nil {
		err = c.tellLogout(ctx, st, msg.StatusIsDown)
	}
	if err != nil {
		return queue.Receipt{}, err
	}
	var refused error
	*st, err = c.lp.amendLogin(ctx, st.Addr, func(e edit, st *loginState) error {
		if refused = e.mayLogIn(st, ant); refused != nil {
			return e.setLogin(st, st.permanent)
		}
		return e.setLogin(st, ant)
	})
	shm.CrashPoint("logon.in")
	if err = cmp.Or(err, refused); err == nil {
		err = c.reply(ctx, st, replyLoggedIn)
	}
	if err != nil {
		return queue.Receipt{}, err
	}
	return c.tellLogin(ctx, st)
}

func (c Client) logOut(ctx context.Context, st *loginState) (err error) {
	switch {
	case st.permanent != 0:
		return refusal(replyPermanent)
	case st.ant == 0:
		return refusal(replyIdle)
	}
	if err = c.tellLogout(ctx, st, msg.StatusIsDown); err != nil {
		return err
	}
	if *st, err = c.lp.amendLogin(ctx, st.Addr, func(e edit, st *loginState) error { return e.setLogin(st, 0) }); err != nil {
		return err
	}
	shm.CrashPoint("logon.out")
	return c.reply(ctx, st, replyLoggedOut)
}

// Obey carries out "SIGNIN lniata [serial]" or "SIGNOUT lniata [serial]" from the Program.
// The caller must have entered the attachment.
func (c Client) Obey(data []byte) error {
	list := words(data)
	var numbers [2]uint64
	valid := len(list) >= 2 && len(list) <= 3 && len(data) <= maxLogMessage && (list[0] == "SIGNIN" || list[0] == "SIGNOUT") && len(list[1]) == 6
	for i := 1; valid && i < len(list); i++ {
		var err error
		numbers[i-1], err = strconv.ParseUint(list[i], [...]int{16, 10}[i-1], 32)
		valid = err == nil
	}
	if !valid {
		return errs.Invalid.Errorf("the log processor does not know %.40q; send SIGNIN or SIGNOUT, "+
			"the terminal's LNIATA in six hexadecimal digits, and perhaps the login's number", data)
	}
	if err := c.p.CheckOpen(); err != nil {
		return err
	}
	return c.lp.core.Change(func(change *queue.Edit) error {
		e := c.lp.edit(change)
		t, err := e.terminalWith([3]byte{byte(numbers[0] >> 16), byte(numbers[0] >> 8), byte(numbers[0])})
		if err != nil {
			return err
		}
		st, err := e.loginState(t)
		switch session := c.terminals.SessionFor(e.View, t); {
		case err != nil:
			return err
		case st.ant == 0, len(list) == 3 && numbers[1] != uint64(st.login.Serial()), session != 0 && session != st.session:
			return errs.Stale.Errorf("terminal %s is not logged in, or not as it was; wait for its next login", e.Label(t))
		}
		return c.sign(e, st.login, list[0] == "SIGNIN")
	}, nil)
}

// terminalWith returns the terminal that has an LNIATA.
func (s view) terminalWith(lniata [3]byte) (terminal.Ref, error) {
	t, err := s.At(uint16(lniata[1])<<8 | uint16(lniata[2]))
	if err == nil && (t.Addr == 0 || lniata[0] != 0) {
		err = errs.NotFound.Errorf("no terminal has the LNIATA %X; zmon show wgta lists them", lniata)
	}
	return t, err
}

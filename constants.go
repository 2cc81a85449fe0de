package zcom

import (
	"github.com/zcomrt/zcom/internal/logon"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
)

// The exported constants are written as numbers, so that go doc shows their values. Each must
// equal the internal constant that it stands for. If one does not, its index here is out of
// range, and the build stops.
func _() {
	var same [1]struct{}

	_ = same[int(TypeData)-int(msg.TypeData)]
	_ = same[int(TypeTimer)-int(msg.TypeTimer)]
	_ = same[int(TypeResponse)-int(msg.TypeResponse)]
	_ = same[int(TypeInput)-int(msg.TypeInput)]
	_ = same[int(TypeStatus)-int(msg.TypeStatus)]
	_ = same[int(TypeCompletion)-int(msg.TypeCompletion)]
	_ = same[int(TypeOutput)-int(msg.TypeOutput)]
	_ = same[int(TypeEvent)-int(msg.TypeEvent)]

	_ = same[int(OnFailure)-int(msg.ModeOnFailure)]
	_ = same[int(Always)-int(msg.ModeAlways)]
	_ = same[int(OnFailureWithData)-int(msg.ModeOnFailure|msg.ModeWithData)]
	_ = same[int(AlwaysWithData)-int(msg.ModeOnFailure|msg.ModeAlways|msg.ModeWithData)]
	_ = same[int(ByWaiting)-int(msg.ModeWait)]

	_ = same[int(RequestRead)-int(msg.Read)]
	_ = same[int(RequestWrite)-int(msg.Write)]
	_ = same[int(RequestControl)-int(msg.ControlWrite)]
	_ = same[int(RequestEnable)-int(msg.Enable)]
	_ = same[int(RequestDisable)-int(msg.Disable)]
	_ = same[int(RequestActivate)-int(msg.Activate)]
	_ = same[int(RequestDeactivate)-int(msg.Deactivate)]
	_ = same[int(RequestClear)-int(msg.Clear)]
	_ = same[int(QueueHigh)-int(msg.High)]
	_ = same[int(QueueLow)-int(msg.Low)]
	_ = same[int(QueueExpress)-int(msg.Express)]
	_ = same[int(QueueUnacknowledged)-int(terminal.Unacknowledged)]
	_ = same[int(QueueHolding)-int(terminal.Holding)]

	_ = same[int(RequestLogin)-int(msg.LoggedIn)]
	_ = same[int(RequestLogout)-int(msg.LoggedOut)]
	_ = same[RCBSize-logon.RCBSize]

	_ = same[int(RoleNormal)-int(terminal.RoleNormal)]
	_ = same[int(RoleInbound)-int(terminal.RoleInbound)]
	_ = same[int(RoleOutbound)-int(terminal.RoleOutbound)]
	_ = same[int(RoleControl)-int(terminal.RoleControl)]

	_ = same[int(ListenerRestart)-int(terminal.ListenerRestart)]
	_ = same[int(ListenerStop)-int(terminal.ListenerStop)]
	_ = same[int(ListenerStart)-int(terminal.ListenerStart)]
	_ = same[int(EventTerminal)-int(terminal.ClassTerminal)]
	_ = same[int(EventPort)-int(terminal.ClassPort)]
	_ = same[int(EventSystem)-int(terminal.ClassSystem)]
}

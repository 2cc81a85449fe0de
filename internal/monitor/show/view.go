package show

import (
	"cmp"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// A View reads a running system, and changes nothing. No row shows half an update, but different rows may have
// been read at different moments.
//
// The rows are what "zmon show --json" prints, so their JSON names must not change. Unused table entries have
// no row.
type View struct {
	Core      *ldm.Attachment
	At        time.Time
	Status    queue.Status
	Tables    ldm.Tables
	endpoints []terminal.Endpoint
	names     map[int]string // Of programs, by ZLU.
	// MonitorRunning says that a monitor is alive. If not, every connection is down, although the tables say
	// otherwise until a killed monitor has been recovered.
	MonitorRunning bool
}

// Look reads the status and the small tables, and returns a View that is valid until core is closed.
func Look(core *ldm.Attachment) (v *View, err error) {
	v = &View{Core: core, At: time.Now(), names: map[int]string{}}
	if v.Status, err = core.Status(); err != nil {
		return nil, err
	}
	if v.Tables, err = core.ReadTables(); err != nil {
		return nil, err
	}
	if v.endpoints, err = core.Terminals.Endpoints(); err != nil {
		return nil, err
	}
	for _, p := range v.Status.Programs {
		v.names[p.ZLU] = p.Name
	}
	v.MonitorRunning = slices.ContainsFunc(v.Status.Processes, func(p queue.ProcessStatus) bool { return p.Monitor && p.Alive })
	return v, nil
}

// Pool describes the buffer pool.
func (v *View) Pool() queue.PoolStatus { return v.Status.Pool }

// A Subscriber is a topic's subscriber, or a terminal's shared receiver.
type Subscriber struct {
	Name       string `json:"name"` // Its address, if it is anonymous or on another node.
	Lossy      bool   `json:"lossy"`
	KeepLatest int    `json:"keep_latest,omitempty"`
}

// subscribers names the primary and the shared receivers that a terminal or a topic has in a role.
func (v *View) subscribers(source msg.Addr, role terminal.Role) (primary string, shared []Subscriber, err error) {
	all, err := v.Core.Subscribers(source, role)
	shared = []Subscriber{}
	for _, s := range all {
		if name := v.queueName(s.Addr); s.Primary {
			primary = name
		} else {
			shared = append(shared, Subscriber{name, s.Lossy, s.Latest})
		}
	}
	return primary, shared, err
}

// queueName returns the name of a queue or a topic, or its address if it is anonymous or on another node.
func (v *View) queueName(addr msg.Addr) string {
	if addr.Node() == v.Tables.Nodes[0].Number {
		return cmp.Or(v.names[int(addr.ZLU())], addr.String())
	}
	return addr.String()
}

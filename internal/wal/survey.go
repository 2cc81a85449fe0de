package wal

import (
	"errors"
	"io"
	"slices"

	"github.com/zcomrt/zcom/internal/disk"
)

// survey says which files count.
type survey struct {
	numbers  []uint64       // Every log file in the folder, in order.
	from, to uint64         // The first and last that count, which may be missing. Zeros if none counts.
	beyond   []*disk.Damage // The files after those whose headers are damaged.
}

func (s survey) counts(number uint64) bool { return s.from <= number && number <= s.to }

func listFiles(fs disk.FS) (numbers []uint64, err error) {
	names, err := fs.List(".")
	for _, name := range names {
		if number := fileNumber(name); number != 0 {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, disk.Explain(err)
}

// takeSurvey reads both ends of the newest file, and of older ones only if that is damaged.
func takeSurvey(fs disk.FS) (s survey, err error) {
	if s.numbers, err = listFiles(fs); err != nil {
		return s, err
	}
	var damaged []outline
	for _, number := range slices.Backward(s.numbers) {
		o, err := readOutline(fs, number)
		if err != nil {
			return s, err
		}
		if o.damage != nil {
			damaged = append(damaged, o)
		}
		switch {
		case o.linked && o.link.counts(): // The next file counts, and is missing or damaged.
			s.from, s.to = o.link.from, o.link.to
		case o.damage == nil:
			s.from, s.to = o.header.from, o.header.to
		default:
			continue
		}
		break
	}
	// If both a header and the link to it are lost, it is better to salvage too much than too little.
	for _, o := range damaged {
		if o.number > s.to && (o.framesCount || s.to == 0) {
			s.from, s.to = s.numbers[0], o.number
		}
	}
	for _, o := range slices.Backward(damaged) {
		if o.number > s.to {
			o.damage.Length = o.size
			s.beyond = append(s.beyond, o.damage)
		}
	}
	return s, nil
}

// logFile is a file of the log, open for reading.
type logFile struct {
	*disk.Reader
	description
}

// description is what the start of a file says.
type description struct {
	number uint64
	path   string
	size   int64
	damage *disk.Damage // To the header. If it is set, header and label are not.
	header header
	label  []byte
}

func openFile(fs disk.FS, number uint64) (*logFile, error) {
	name := fileName(number)
	r, damage, err := disk.OpenDamaged(fs, name, magic)
	if err != nil {
		return nil, err
	}
	f := &logFile{r, description{number: number, path: fs.Path(name), damage: damage}}
	if f.size, err = r.Size(); err != nil {
		_ = r.Close()
		return nil, disk.Explain(err)
	}
	if h, ok := decodeHeader(r.Label(), number); ok {
		f.header, f.label = h, r.Label()[headerSize:]
	} else if damage == nil {
		f.damage = &disk.Damage{Path: f.path, Length: r.Start(), Err: errors.New("its header does not match its name")}
	}
	return f, nil
}

// outline is what both ends of a file say.
type outline struct {
	description
	linked      bool
	link        header
	framesCount bool // The header is damaged, and a frame says that the series counted.
}

func readOutline(fs disk.FS, number uint64) (outline, error) {
	f, err := openFile(fs, number)
	if err != nil {
		return outline{}, err
	}
	defer func() { _ = f.Close() }()
	o := outline{description: f.description}

	frame, err := f.Find(f.size - disk.FrameHeader - headerSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return o, err
	}
	if frame.Flags&flagLink != 0 {
		o.link, o.linked = decodeHeader(frame.Payload, number+1)
	}
	if f.damage != nil {
		if frame, err = f.Find(0); err != nil && !errors.Is(err, io.EOF) {
			return o, err
		}
		o.framesCount = frame.Flags&flagCounts != 0
	}
	return o, nil
}

func missing(fs disk.FS, number uint64) *disk.Damage {
	return &disk.Damage{Path: fs.Path(fileName(number)), Err: errors.New("the file is missing")}
}

// Label returns the label of the series that counts, or nil if none does. It reads only the ends
// of the newest files. If it finds damage there it returns a *disk.Damage, and with it the label
// of the series that Salvage would read, if any file still has that label.
func Label(fs disk.FS) ([]byte, error) {
	s, err := takeSurvey(fs)
	if err != nil || s.to == 0 {
		return nil, err
	}
	var damage error
	if len(s.beyond) > 0 {
		damage = s.beyond[0]
	} else if !slices.Contains(s.numbers, s.to) {
		damage = missing(fs, s.to)
	}
	for _, number := range slices.Backward(s.numbers) {
		if !s.counts(number) {
			continue
		}
		o, err := readOutline(fs, number)
		switch {
		case err != nil:
			return nil, err
		case o.damage == nil:
			return o.label, damage
		case damage == nil:
			damage = o.damage
		}
	}
	return nil, damage
}

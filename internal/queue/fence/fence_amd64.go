package fence

// Loads completes every earlier read before any later one. amd64 always does.
func Loads() {}

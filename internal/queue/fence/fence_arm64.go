package fence

// Loads completes every earlier read before any later one.
func Loads()

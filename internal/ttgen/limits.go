package ttgen

// These bound the time and memory that any input can take.
// docs/running/configuration.md states them.
const (
	maxSourceBytes  = 16 << 20 // All files together, each as often as it is included.
	maxIncludeDepth = 16
	maxIncludes     = 1000
	maxMacroDepth   = 32
	maxMacroBytes   = 16 << 20 // Of the text that macros produce in all.
	maxFields       = 4096     // In one statement; an Ldata can have 2048 values.
	maxIgnored      = 500      // Statements skipped with a warning.
	maxEndpoints    = 4096     // BCAMAPPL names and access points.
	maxDiagnostics  = 500      // Of each severity.
)

/*
 * Each model lists the fences and orderings that it can leave out, as
 * "#define NO_NAME number". The verifier takes one of the numbers from $OMIT,
 * so that it is compiled once. Without $OMIT it checks the protocol as it is.
 */
byte omitted;

#define kept(name) (omitted != name)

inline readOmitted() {
	c_code { now.omitted = getenv("OMIT") ? atoi(getenv("OMIT")) : 0; }
}

/*
 * A mortal process runs its body "unless" it is halted, which ends the body
 * before whatever step is next. halt returns once that has happened.
 */
byte doomed;

inline halt(victim) { doomed = victim + 1; doomed == 0 }

inline halted(victim) { doomed == victim + 1; doomed = 0 }

/* What the library keeps for each of the host's threads, and the way into Go and out. */
#ifndef ZCOM_THREAD_H
#define ZCOM_THREAD_H

#include <semaphore.h>
#include <stdint.h>

#define INTERNAL __attribute__((visibility("hidden")))

/* Returned by Go, in place of an error code, when it has started a job. */
#define JOB_STARTED 1

/* A job is a goroutine that finishes a call while the thread sleeps in C. */
struct thread {
    uintptr_t job;  /* A handle on its cancel function. */
    int32_t result; /* Its error code, once done has been posted. */
    sem_t done;
    char detail[512];
    char zluname[8];
};

/* One of zcomlog's pairs; capi.LogArgument is its twin. */
struct log_argument {
    uint32_t desc, number;
    const char *text;
};

/* Returns 0 and sets *t if the caller may enter Go, and otherwise an error code. */
INTERNAL int32_t enter(struct thread **t);
/* Takes what Go has returned, waits for any job, and returns the error code. */
INTERNAL int32_t leave(struct thread *t, int32_t code);
/* Moves the host's handlers, for the signals that Go's threads cannot block, to the signal stack. */
INTERNAL void shelter_handlers(void);

#endif

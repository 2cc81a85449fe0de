/* What the library keeps for each of the host's threads, and how it waits. */
#ifndef ZCOM_THREAD_H
#define ZCOM_THREAD_H

#include <semaphore.h>
#include <signal.h>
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

/* *original is 1 in the process that loaded the library, and 0 in its forks. */
INTERNAL extern int *original;
/* The caller's state, once it has any. Go's own thread-local word needs this model too. */
INTERNAL extern __thread struct thread *enrolled __attribute__((tls_model("initial-exec")));

/* Gives the thread its state and, with no signal to interrupt that, a goroutine with a large stack. */
INTERNAL struct thread *enrol(void);
/* Waits for the thread's job, and returns its error code. */
INTERNAL int32_t await_job(struct thread *t);
/* Moves the host's handlers, for the signals that Go's threads cannot block, to the signal stack. */
INTERNAL void shelter_handlers(void);
/* Blocks every signal in the calling thread, and saves its mask in *old. */
INTERNAL void block_signals(sigset_t *old);
/* Tells the thread that is loading the library that it may go on. */
INTERNAL void go_is_initialised(void);

#endif

/* A host that is short of descriptors gets errors, and goes on once it has some. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>

#include "check.h"

enum { most = 64 };
static int held[most], count;

static void release(int n) {
    while (n-- > 0 && count > 0)
        OK(close(held[--count]));
}

/* Opens files until just this many more can be opened. */
static void leave_spare(int spare) {
    OK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){most, most}));
    for (int fd; (fd = open("/dev/null", O_RDONLY)) >= 0;)
        held[count++] = fd;
    IS(errno, EMFILE), TRUE(count >= spare);
    release(spare);
}

static void was_short(int32 code) { IS(code, ZENAVL), TRUE(strstr(zcomdetail(), "too many open files")); }

static void *send_late(void *queue) {
    UNTIL(waiting(*(zaddr_type *)queue));
    OK(say(*(zaddr_type *)queue, 0, "late"));
    return NULL;
}

/* Makes the process's first calls with $SPARE descriptors to spare, and says what zinit returned. */
SCENARIO(few_descriptors) {
    int spare = atoi(getenv("SPARE"));
    leave_spare(spare);

    /* Each line makes over 16 KiB of garbage. A collection would set a timer. */
    static char text[1025];
    memset(text, 'x', sizeof text - 1);
    for (int i = 0; i < 500; i++)
        zcomlog(0, 7, 4, ZCOM_AT_STR, text, ZCOM_AT_STR, text, ZCOM_AT_STR, text, ZCOM_AT_STR, text);
    TRUE(makezluname("A")), TEXT(zcomerror(ZENAVL), "Not available");

    int32 code = zinit(&info);
    if (code != 0) {
        was_short(code), was_short(zinit(&info)), IS(zclos(NULL), ZENOINIT);
        release(most);
        OK(zinit(&info));
    }

    /* Of the other routines, only zluopen needs any. */
    leave_spare(0);
    zaddr_type me = auxiliary("");
    pthread_t thread;
    OK(pthread_create(&thread, NULL, send_late, &me));
    TEXT(take(me, 0).text, "late"), OK(pthread_join(thread, NULL));
    OK(zinit(&info)), auxiliary("");
    struct pollfd ready = {.events = POLLIN};
    for (int32 refusal; (refusal = zluopen(&me, 0, &ready.fd)) != 0; release(1))
        was_short(refusal), TRUE(count > 0);
    OK(say(me, 0, "polled"));
    UNTIL(poll(&ready, 1, -1) == 1);
    printf("zinit %d\n", code);
}

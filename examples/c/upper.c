/*
 * A server that answers each message with its text in capitals, until Ctrl-C.
 *
 *     cc upper.c -o upper $(pkg-config --cflags --libs zcom)
 *     ./upper &
 *     zmon call UPPER hello
 */
#define _POSIX_C_SOURCE 200809L
#include <ctype.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <zcom/zcomcall.h>

static volatile sig_atomic_t stopping;

static void stop(int number) { stopping = number; }

static void check(int32 code) {
    if (code < 0) {
        fprintf(stderr, "upper: %s\n", zcomdetail());
        exit(1);
    }
}

int main(void) {
    struct sigaction action = {.sa_handler = stop}; /* Without SA_RESTART, so it ends a wait. */
    sigaction(SIGINT, &action, NULL);

    zsinfo_type system;
    zaddr_type me;
    check(zinit(&system));
    check(zopen(&me, ZcPRIMARY_ZLU, "UPPER", 0));
    puts("serving UPPER");
    fflush(stdout);

    while (!stopping) {
        zmhd_type header;
        char text[1024];
        int32 length, code = zread(&me, ZcREAD_W_WAIT, &header, text, sizeof text, &length, NULL);
        if (code == ZEINTR)
            continue;
        check(code);
        if (length > (int32)sizeof text)
            length = sizeof text;
        for (int32 i = 0; i < length; i++)
            text[i] = (char)toupper((unsigned char)text[i]);
        code = zsend(&header.mid.mzsrce, ZcMODE_NO_WAIT, NULL, text, length, NULL);
        if (code != ZEZCS && code != ZEINTR) /* The asker may have gone. */
            check(code);
    }
    return 0; /* With no zclos, UPPER keeps what comes for the next server. */
}

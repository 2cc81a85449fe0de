#include "check.h"

static struct {
    const char *name;
    void (*play)(void);
} scenarios[64], *end = scenarios;

zsinfo_type info;

void enlist(const char *name, void (*play)(void)) { end->name = name, end++->play = play; }

void is(const char *file, int line, const char *what, long long got, long long want) {
    if (got != want) {
        fprintf(stderr, "%s:%d: %s is %lld, want %lld; the last failure: %s\n", file, line, what, got, want, zcomdetail());
        exit(1);
    }
}

zaddr_type auxiliary(char *name) {
    zaddr_type queue;
    OK(zopen(&queue, ZcAUXILIARY_ZLU, name, 0));
    return queue;
}

zaddr_type join(char *name) {
    OK(zinit(&info));
    return auxiliary(name);
}

zaddr_type terminal(int zlu) {
    zaddr_type addr = {(uint16)info.sinode, (uint16)zlu, 0};
    zlu_type entry;
    zptt_type ptt;
    OK(zinfo(&addr, ZcZLU_TBL, (char *)&entry, sizeof entry));
    addr.zcs = entry.zcksum;
    UNTIL((OK(zinfo(&addr, ZcPTT_TBL, (char *)&ptt, sizeof ptt)), ptt.ptdrst & ZCOM_PTDRST_UP));
    return addr;
}

int32 say(zaddr_type to, uint32 mode, char *text) { return zsend(&to, mode, NULL, text, (int32)strlen(text), NULL); }

message take(zaddr_type from, uint32 mode) {
    message m = {.length = -1, .status = -1};
    OK(zread(&from, mode, &m.h, m.text, sizeof m.text - 1, &m.length, &m.status));
    return m;
}

static zqhd_type size_of(zaddr_type queue) {
    zqhd_type header;
    OK(zqsze(&queue, &header));
    return header;
}

int queued(zaddr_type queue) { return (int)size_of(queue).qnmsg; }
int waiting(zaddr_type queue) { return size_of(queue).qwaiter; }

void tell(const char *line) {
    puts(line);
    fflush(stdout);
}

void hold(void) {
    for (int c = 0; c != '\n';)
        TRUE((c = getchar()) != EOF);
}

int main(int argc, char **argv) {
    while (argc == 2 && end-- > scenarios)
        if (strcmp(end->name, argv[1]) == 0) {
            end->play();
            return 0;
        }
    fputs("there is no such scenario\n", stderr);
    return 2;
}

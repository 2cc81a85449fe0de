/* Scenarios, each run in a process of its own by library_test.go, and what they check with. */
#include <pthread.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zcom/zcomcall.h>

#define IS(got, want) is(__FILE__, __LINE__, #got, (long long)(got), (long long)(want))
#define OK(call) IS(call, 0)
#define TRUE(condition) IS(!!(condition), 1)
#define SAME(a, b) TRUE(memcmp(&(a), &(b), sizeof(zaddr_type)) == 0)
#define TEXT(got, want) IS(strcmp(got, want), 0)
/* For what no event announces. The Go test ends a hang. */
#define UNTIL(condition) while (!(condition)) usleep(200)

#define SCENARIO(name)                                                                    \
    static void name(void);                                                               \
    __attribute__((constructor)) static void enlist_##name(void) { enlist(#name, name); } \
    static void name(void)

void enlist(const char *name, void (*play)(void));
void is(const char *file, int line, const char *what, long long got, long long want);

typedef struct {
    zmhd_type h;
    char text[256];
    int32 length, status;
} message;

extern zsinfo_type info;

zaddr_type join(char *name); /* zinit, and a primary ZLU. */
zaddr_type auxiliary(char *name);
zaddr_type terminal(int zlu); /* Once it is up. */
int32 say(zaddr_type to, uint32 mode, char *text);
message take(zaddr_type from, uint32 mode);
int queued(zaddr_type queue);
int waiting(zaddr_type queue);
void tell(const char *line); /* To the Go test, */
void hold(void);             /* and wait for a line from it. */

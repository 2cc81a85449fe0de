//go:build cgo

/* The routines of zcomcall.h. Each enters Go only if enter allows it. */
#include <stdarg.h>
#include <unistd.h>

#include "_cgo_export.h"

/* Returns 0 and sets *t if the caller may enter Go, and otherwise an error code. */
static inline int32_t enter(struct thread **t) {
    if (!*original)
        return ZEFORKED;
    return (*t = enrolled) || (*t = enrol()) ? 0 : ZENAVL;
}

/* Takes what Go has returned, and returns the error code. */
static inline int32_t leave(struct thread *t, int32_t code) { return code == JOB_STARTED ? await_job(t) : code; }

#define CALL(routine, ...)       \
    struct thread *t;            \
    int32_t refusal = enter(&t); \
    return refusal ? refusal : leave(t, zcomgo_##routine(t, __VA_ARGS__))

int32 zinit(zsinfo_type *sip) { CALL(zinit, sip); }
int32 zopen(zaddr_type *zap, uint32 pflag, char *name, uint32 limit) { CALL(zopen, zap, pflag, name, limit); }
int32 zclos(zaddr_type *zap) { CALL(zclos, zap); }
int32 zname(zaddr_type *zap, char *name) { CALL(zname, zap, name); }
int zluopen(zaddr_type *zap, int mode, int *fd) { CALL(zluopen, zap, mode, fd); }
int32 zmapr(zaddr_type *zap, zaddr_type *mzap) { CALL(zmapr, zap, mzap); }
int32 ztimr(zaddr_type *zap, int32 time) { CALL(ztimr, zap, time); }
int32 zrntimer(int32 node, int32 time) { CALL(zrntimer, node, time); }

int32 zsend(zaddr_type *zap, uint32 mode, zmhd_type *mhp, char *ibuf, int32 len, int32 *rstat) {
    CALL(zsend, zap, mode, mhp, ibuf, len, rstat);
}
int32 zcntl(zaddr_type *zap, uint32 mode, uint32 rcode, zmhd_type *mhp, char *ibuf, int32 len, int32 *rstat) {
    CALL(zcntl, zap, mode, rcode, mhp, ibuf, len, rstat);
}
int32 zread(zaddr_type *zap, uint32 mode, zmhd_type *mhp, char *ibuf, int32 len, int32 *rlen, int32 *rstat) {
    CALL(zread, zap, mode, mhp, ibuf, len, rlen, rstat);
}
int32 zpeek(zaddr_type *zap, uint32 mode, zmhd_type *mhp, char *ibuf, int32 len, int32 *rlen, int32 *rstat) {
    CALL(zpeek, zap, mode, mhp, ibuf, len, rlen, rstat);
}
int32 zqmve(zaddr_type *zap, zaddr_type *dzap) { CALL(zqmve, zap, dzap); }
int32 zqsze(zaddr_type *zap, zqhd_type *zqhdp) { CALL(zqsze, zap, zqhdp); }
int32 zsetql(zaddr_type *zap, uint32 mode, uint32 qnum, uint32 limit) { CALL(zsetql, zap, mode, qnum, limit); }

int32 zset_rcvr(int action, zaddr_type *zap, uint32 mode, zaddr_type *rzap) { CALL(zset_rcvr, action, zap, mode, rzap); }
int zevent_rcvr(zaddr_type *rzap, int action, uint32 eclass, Zclinfo_type *einfop) {
    CALL(zevent_rcvr, rzap, action, eclass, einfop);
}
int32 zget_shrcvr_list(zaddr_type *zap, uint32 mode, int32 mlen, zaddr_type zrcvrs[]) {
    CALL(zget_shrcvr_list, zap, mode, mlen, zrcvrs);
}

int32 zinfo(zaddr_type *zap, uint32 mode, char *ibuf, int32 len) { CALL(zinfo, zap, mode, ibuf, len); }
int32 zltup(zaddr_type *zap, char *ibuf, int32 len, int32 offset) { CALL(zltup, zap, ibuf, len, offset); }
int32 zptup(zaddr_type *zap, char *ibuf, int32 len, int32 offset) { CALL(zptup, zap, ibuf, len, offset); }
int32 zltstore(uint32 appln, char *label, uint32 size, int32 *offsetp) { CALL(zltstore, appln, label, size, offsetp); }
int32 zltqueue(uint32 appln, char *label, uint32 *queuep) { CALL(zltqueue, appln, label, queuep); }
int32 ltqdput(zaddr_type *zap, uint32 queue, char *ibuf, int32 len) { CALL(ltqdput, zap, queue, ibuf, len); }
int32 ltqdget(zaddr_type *zap, uint32 queue, char *ibuf, int32 len, int32 *rlenp) {
    CALL(ltqdget, zap, queue, ibuf, len, rlenp);
}
int32 ltfind(zaddr_type *zap, char *laddr, int32 llen, char *ibuf, int32 len) { CALL(ltfind, zap, laddr, llen, ibuf, len); }
int32 ptfind(zaddr_type *zap, zskey_type *zskeyp, zptt_type *ibuf, int32 len) { CALL(ptfind, zap, zskeyp, ibuf, len); }
int32 zltmx(zaddr_type *zap, int32 mode) { CALL(zltmx, zap, mode); }
int32 zltmg(zaddr_type *zap, zaddr_type *nap) { CALL(zltmg, zap, nap); }

int32 zport(uint32 iftno, uint32 portno, uint32 rcode, uint32 action, zpconf_type cnfg, int32 *stat) {
    (void)portno, (void)rcode, (void)cnfg; /* They are for a card. */
    CALL(zport, iftno, action, stat);
}
int32 zconfig(zaddr_type *zap, uint32 mode, uint32 node, zconfig_type *cdata, zcfgret_type *rdata) {
    CALL(zconfig, zap, mode, node, cdata, rdata);
}

char *makezluname(char *name) {
    struct thread *t;
    char tty[64] = "";
    if (enter(&t))
        return NULL;
    for (int fd = 0; fd <= 2 && ttyname_r(fd, tty, sizeof tty) != 0; fd++)
        tty[0] = 0;
    return zcomgo_makezluname(t, name, tty) ? NULL : t->zluname;
}

/* Without Go, all that a text can say is why there is none. */
static char *excuse(int32 refusal) { return refusal == ZEFORKED ? "Called between fork and exec" : "Out of memory"; }

char *zcomerror(int32 ierr) {
    struct thread *t;
    int32 refusal = enter(&t);
    return refusal ? excuse(refusal) : zcomgo_zcomerror(ierr);
}

char *zcomstatus(int32 req, int32 stat) {
    struct thread *t;
    int32 refusal = enter(&t);
    return refusal ? excuse(refusal) : zcomgo_zcomstatus(req, stat);
}

const char *zcomdetail(void) {
    struct thread *t;
    int32 refusal = enter(&t);
    return refusal ? excuse(refusal) : t->detail;
}

void zcomlname(char *name) {
    struct thread *t;
    if (!enter(&t))
        zcomgo_zcomlname(t, name);
}

#pragma GCC diagnostic ignored "-Wvarargs" /* HP's narg is narrower than an int. */
void zcomlog(uint32 error, int32 msgno, uint8 narg, ...) {
    struct thread *t;
    if (enter(&t))
        return;
    struct log_argument args[UINT8_MAX];
    va_list list;
    va_start(list, narg);
    for (int i = 0; i < narg; i++) {
        uint32 desc = va_arg(list, uint32);
        args[i] = desc == ZCOM_AT_STR ? (struct log_argument){desc, 0, va_arg(list, char *)}
                                      : (struct log_argument){desc, va_arg(list, uint32), NULL};
    }
    va_end(list);
    leave(t, zcomgo_zcomlog(t, error, msgno, args, narg));
}

/*
 * zcomcall.h: the routines of libzcom_c, and their arguments. It includes the other two headers.
 *
 * A routine returns 0 or an error code, unless it says otherwise. Call zinit first. All are
 * thread-safe, and none may be called from a signal handler or between fork and exec.
 * "Ours" marks what HP's manuals lack, or give no number for.
 */
#ifndef ZCOM_ZCOMCALL_H
#define ZCOM_ZCOMCALL_H

#include "zcomstatus.h"
#include "zcomsys.h"

/* Marks text that is only read. C keeps HP's plain char *, and C++ needs const for a literal. */
#ifdef __cplusplus
#define ZCOM_IN_ const
extern "C" {
#else
#define ZCOM_IN_
#endif

/* Attaching, opening and naming. */

typedef struct {
    int32_t sizrev, sinode;                 /* hzrevc, so 0x0100 for 1.00; and this node. */
    int32_t sinzlu, sinltt, sinptt, sinift; /* Entries in each table. */
    int32_t sintzlu, siszlu1;               /* Terminal ZLUs, and the first program ZLU. */
    int32_t sipqlim, siltsze;               /* The default limit, and an LTT's bytes with its extension. */
    int32_t sispare;
} zsinfo_type;
ZCOM_PIN_(zsinfo_type, 44);

#define ZcAUXILIARY_ZLU 0 /* The number is ours. */
#define ZcPRIMARY_ZLU   1
#define ZCOM_ZOPEN_NEW  0x8000

int32_t zinit(zsinfo_type *sip); /* Joins $ZCOM_SYSTEM. */
int32_t zopen(zaddr_type *zap, uint32_t pflag, ZCOM_IN_ char *name, uint32_t limit);
int32_t zclos(zaddr_type *zap);                      /* Removes the queue, with its backlog. */
int32_t zname(zaddr_type *zap, ZCOM_IN_ char *name); /* Set zap->node first. */
char *makezluname(ZCOM_IN_ char *name);              /* Lasts until the thread's next; NULL on failure. */
int zluopen(zaddr_type *zap, int mode, int *fd);     /* For select, poll and close. */
int32_t zmapr(zaddr_type *zap, zaddr_type *mzap);
int32_t ztimr(zaddr_type *zap, int32_t time);
int32_t zrntimer(int32_t node, int32_t time);

/* Sending and receiving. */

#define ZcMODE_NO_WAIT         0
#define ZcMODE_RPT_ERRS        1
#define ZcMODE_DEF_STATUS      2
#define ZcMODE_RPT_ERRS_WBUF   5
#define ZcMODE_DEF_STATUS_WBUF 7
#define ZcMODE_WAIT            8
#define ZCOM_ZSEND_XPS         0x0040
#define ZCOM_ZSEND_LPR         0x0080
#define ZCOM_ZSEND_NOMX        0x4000
#define ZCOM_ZSEND_MHD         0x8000

#define ZcREAD_W_WAIT    0
#define ZcREAD_WO_WAIT   1
#define ZCOM_ZREAD_SHARE 0x2000
#define ZCOM_ZPEEK_SHARE 0x2000
#define ZCOM_ZREAD_QUIET 0x4000

#define ZcPROGRAM_Q       0
#define ZcLOGICAL_TERM_Q  1
#define ZcPHYSICAL_TERM_Q 2
#define ZCOM_QLIM_BFLAG   0x4000
#define ZCOM_QLIM_MFLAG   0x8000

/* mhp, rlen and rstat may be NULL, and so may ibuf if len is 0. */
int32_t zsend(zaddr_type *zap, uint32_t mode, zmhd_type *mhp, ZCOM_IN_ char *ibuf, int32_t len, int32_t *rstat);
int32_t zcntl(zaddr_type *zap, uint32_t mode, uint32_t rcode, zmhd_type *mhp, ZCOM_IN_ char *ibuf, int32_t len,
              int32_t *rstat);
/* *rlen is the whole length. If that is over len, zread has lost the rest. */
int32_t zread(zaddr_type *zap, uint32_t mode, zmhd_type *mhp, char *ibuf, int32_t len, int32_t *rlen, int32_t *rstat);
int32_t zpeek(zaddr_type *zap, uint32_t mode, zmhd_type *mhp, char *ibuf, int32_t len, int32_t *rlen, int32_t *rstat);
int32_t zqmve(zaddr_type *zap, zaddr_type *dzap); /* One message; a NULL dzap discards it. */
int32_t zqsze(zaddr_type *zap, zqhd_type *zqhdp);
int32_t zsetql(zaddr_type *zap, uint32_t mode, uint32_t qnum, uint32_t limit);

/* Receivers and events. The numbers of the actions and classes are ours. */

#define ZcADD_PRIMARY 1
#define ZcDEL_PRIMARY 2
#define ZcADD_SHARED  3
#define ZcDEL_SHARED  4

#define ZcNORMAL      0
#define ZcINB_MLTPLX  1
#define ZcOUTB_MLTPLX 2
#define ZcCONTROL     3

#define ZcADD_EVENT     1
#define ZcDELETE_EVENT  2
#define ZcREPLACE_EVENT 3

#define ZcNODE_STATUS 0x01
#define ZcDYN_CONFIG  0x02
#define ZcALL_EVENTS  0x03
#define ZcALL_NODES   (-1)

/* zget_shrcvr_list's modes. The names are ours. */
#define ZcLTT_RCVRS     0
#define ZcPTT_RCVRS     1
#define ZcCONTROL_RCVRS 2
#define ZcDSC_RCVRS     3
#define ZcNODE_RCVRS    4

typedef struct {
    int32_t src_node;    /* The observer; 0 means this node. */
    int32_t target_node; /* The node that it watches, or ZcALL_NODES. */
} Zclinfo_type;

int32_t zset_rcvr(int action, zaddr_type *zap, uint32_t mode, zaddr_type *rzap);
int zevent_rcvr(zaddr_type *rzap, int action, uint32_t eclass, Zclinfo_type *einfop);
/* Fills at most mlen entries, of which the last has zlu 0. */
int32_t zget_shrcvr_list(zaddr_type *zap, uint32_t mode, int32_t mlen, zaddr_type zrcvrs[]);

/* Tables. */

#define ZcZLU_TBL       0
#define ZcLTT_TBL       1
#define ZcPTT_TBL       2
#define ZcHDR_TBL       3
#define ZcIFT_TBL       4
#define ZcNODE_BYNUM    5
#define ZcNODE_BYIDX    6
#define ZCOM_ZINFO_NAVL 0x8000

#define ZCOM_ZLTSTORE_NA 0x8000

#define ZcENB_OUTB_MLTPLXG 1
#define ZcENB_INB_MLTPLXG  2
#define ZcDSB_OUTB_MLTPLXG 3
#define ZcDSB_INB_MLTPLXG  4

/* ptfind's key, which is all ours. */
#define ZcKEY_TERM    1 /* ptmx_term equals termno. */
#define ZcKEY_PATTERN 2 /* The PTT's len bytes from offset equal pattern. */
#define ZcKEY_MASKED  3 /* They do once they are ANDed with mask. */

typedef struct {
    uint16_t method, termno, offset, len;
    uint8_t pattern[32], mask[32];
} zskey_type;
ZCOM_PIN_(zskey_type, 72);

int32_t zinfo(zaddr_type *zap, uint32_t mode, char *ibuf, int32_t len);
int32_t zltup(zaddr_type *zap, ZCOM_IN_ char *ibuf, int32_t len, int32_t offset);
int32_t zptup(zaddr_type *zap, ZCOM_IN_ char *ibuf, int32_t len, int32_t offset);
int32_t zltstore(uint32_t appln, ZCOM_IN_ char *label, uint32_t size, int32_t *offsetp);
int32_t zltqueue(uint32_t appln, ZCOM_IN_ char *label, uint32_t *queuep);
int32_t ltqdput(zaddr_type *zap, uint32_t queue, ZCOM_IN_ char *ibuf, int32_t len);
/* *rlenp is the bytes placed in ibuf. What did not fit is lost. */
int32_t ltqdget(zaddr_type *zap, uint32_t queue, char *ibuf, int32_t len, int32_t *rlenp);
int32_t ltfind(zaddr_type *zap, ZCOM_IN_ char *laddr, int32_t llen, char *ibuf, int32_t len);
int32_t ptfind(zaddr_type *zap, zskey_type *zskeyp, zptt_type *ibuf, int32_t len);
int32_t zltmx(zaddr_type *zap, int32_t mode);
int32_t zltmg(zaddr_type *zap, zaddr_type *nap);

/* Configuration. */

#define ZcDSC_IMMEDIATE 0
#define ZcDSC_DEFERRED  1

/* header.config. The numbers are ours. */
#define ZCOM_ZCONFIG_CNTL   1
#define ZCOM_ZCONFIG_SYS    2
#define ZCOM_ZCONFIG_CARD   3
#define ZCOM_ZCONFIG_PORT   4
#define ZCOM_ZCONFIG_PORTSC 5
#define ZCOM_ZCONFIG_TERM   6

/* header.action: for CNTL, */
#define ZcENABLE_DSC     1
#define ZcDISABLE_DSC    2
#define ZcDSC_SEND_RECFG 3
/* for SYS, */
#define ZcDSC_MOD_SYS_NAME          1
#define ZcDSC_SET_PROG_QLIMIT       2
#define ZcDSC_SET_TERM_XMIT_QLIMIT  3
#define ZcDSC_SET_TERM_UNACK_QLIMIT 4
#define ZcDSC_SET_PORT_XMIT_LIMIT   5
/* for TERM, */
#define ZcDSC_CREATE_LTT_PTT    1
#define ZcDSC_CREATE_LTT_ON_PTT 2
#define ZcDSC_CLEAR_TERM        3
#define ZcDSC_DELETE_TERM       4
#define ZcDSC_MOVE_TERM         5
/* and for PORT and PORTSC, where the numbers from 6 are ours. */
#define ZcDSC_ALL_PARMS      1
#define ZcDSC_CFG_MODE       2
#define ZcDSC_BAUD_RATE      3
#define ZcDSC_PORT_MODE      4
#define ZcDSC_BREAK_REQ      5
#define ZcDSC_SET_XMIT_LIMIT 6
#define ZcDSC_ENABLE_PORT    7
#define ZcDSC_DISABLE_PORT   8
#define ZcDSC_DISABLE_SUBC   9
#define ZcDSC_SET_TIMESLOTS  10
#define ZcDSC_SET_SUBC_SPECS 11

/* A card's line settings. */
typedef union {
    uint32_t pcval;
    uint8_t pconfig[4];
    struct {
        unsigned ecode : 2, sync : 2, mode : 2, parity : 2, xclock : 2, sclock : 2, baud : 4;
        unsigned pmode : 2, pmode2 : 2, baud2 : 4, spare : 8;
    } bits;
} zpconf_type;

typedef struct {
    uint16_t config, action, tag1, tag2;
} zcfghdr_type;

typedef struct {
    zcfghdr_type header;
    union {
        struct { uint32_t cfg_class, cfg_info1; } setctl;
        struct { char sysname[80]; uint32_t qlimit; } setsys;
        struct { uint16_t iftno; } setcard;
        struct { uint16_t iftno, portno; uint32_t qlimit; zpconf_type cnfg; } setport;
        struct { uint16_t iftno, portno, subchno, len; uint32_t qlimit; } setportsc;
        struct {
            zaddr_type zaddr, daddr;
            uint16_t iftno, portno, subchno, dtype, ltype;
            zltt_type ltt;
            zptt_type ptt;
        } setterm;
    } data;
} zconfig_type;
ZCOM_PIN_(zconfig_type, 832);

/* Each error and status is 0, an error code, or if positive a status code. */
typedef struct {
    zcfghdr_type header;
    union {
        struct { int32_t error; } ctlret, sysret;
        struct { uint16_t iftno; int32_t error; } cardret;
        struct { uint16_t iftno, portno; int32_t status; } portret;
        struct { uint16_t iftno, portno, subchno; int32_t status; } portscret;
        struct { zaddr_type zaddr; int32_t error; } termret;
    } data;
} zcfgret_type;
ZCOM_PIN_(zcfgret_type, 20);

int32_t zport(uint32_t iftno, uint32_t portno, uint32_t rcode, uint32_t action, zpconf_type cnfg, int32_t *stat);
/* If this returns 0, rdata has the outcome. */
int32_t zconfig(zaddr_type *zap, uint32_t mode, uint32_t node, zconfig_type *cdata, zcfgret_type *rdata);

/* Texts and the log. These need no zinit. */

/* What each of zcomlog's arguments is. The numbers are ours. */
#define ZCOM_AT_CHAR   1
#define ZCOM_AT_UCHAR  2
#define ZCOM_AT_SINT   3
#define ZCOM_AT_USINT  4
#define ZCOM_AT_INT    5
#define ZCOM_AT_STR    6 /* A char *, not cast to uint32. */
#define ZCOM_AT_ERRNO  7
#define ZCOM_AT_ZERROR 8
#define ZCOM_AT_ZSTAT  9
#define ZCOM_AT_XSTAT  10

/* These two return text that lasts for ever, and must not be changed. */
char *zcomerror(int32_t ierr);
char *zcomstatus(int32_t req, int32_t stat);
/* Ours: the cause and remedy of the thread's last failure. It lasts until the next. */
const char *zcomdetail(void);
void zcomlname(ZCOM_IN_ char *name);
void zcomlog(uint32_t error, int32_t msgno, uint8_t narg, ...); /* narg pairs: a ZCOM_AT_, and a value. */

#ifdef __cplusplus
}
#endif

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The transport's interface: authenticated, asynchronous calls between nodes. It knows nothing
 * about files. A connection carries requests from the end that dialled and replies from the other
 * end. A node dials each peer on demand, once for each lane.
 */
#ifndef COOP_NET_NET_H
#define COOP_NET_NET_H

#include <linux/bvec.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/refcount.h>
#include <linux/spinlock.h>
#include <linux/workqueue.h>

#include "core/recent.h"
#include "core/speed.h"
#include "net/wire.h"

struct coop_conn;
struct coop_endpoint;
struct net;

union coop_sockaddr {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

/* Fill in a socket address and return its length. An IPv4-mapped @ip gives an IPv4 address. */
int coop_sockaddr_init(union coop_sockaddr *a, const struct in6_addr *ip, u16 port);

/* The clock with which speeds are measured. */
static inline u64 coop_now_us(void)
{
	return ktime_get_ns() / NSEC_PER_USEC;
}

/* The period of the sums that coopctl reports as recent. They cover the last 5 to 10 minutes. */
static inline u64 coop_report_period(void)
{
	return jiffies / (300 * HZ);
}

/* Why a call got no reply. */
enum coop_fault {
	COOP_FAULT_NONE,
	COOP_FAULT_TIMEOUT,	/* the peer was silent for the timeout */
	COOP_FAULT_SLOW,	/* it is alive, but did not reply in COOP_PATIENCE timeouts */
	COOP_FAULT_UNREACHABLE,	/* refused, reset, or no route */
	COOP_FAULT_UNRESOLVED,	/* it was configured without an address */
	COOP_FAULT_KEY,		/* the two nodes have no key in common */
	COOP_FAULT_IDENTITY,	/* another node answers at that address */
	COOP_FAULT_VERSION,	/* the two nodes have no version or no encryption in common */
	COOP_FAULT_MALFORMED,	/* the peer broke the protocol */
	COOP_FAULT_DRAINED,	/* the peer has said that it is drained */
	COOP_FAULT_LOCAL,	/* out of memory, or reconfigured; not the peer's fault */
	COOP_FAULT_ABANDONED,	/* see coop_peer_abandon_reads(); the peer stays up */
	COOP_FAULT_CORRUPT,	/* what arrived has failed a checksum, or was not authentic */
	COOP_NR_FAULTS
};

/* What a failed connection has shown about the machine at the other end. */
enum coop_echo {
	COOP_ECHO_NONE,
	COOP_ECHO_REFUSED,	/* it is on, but nothing listens on the port */
	COOP_ECHO_BUSY,		/* its TCP acknowledges what is sent, but no reply has come */
};

/* How many timeouts a call waits for its reply while the peer still answers pings. */
#define COOP_PATIENCE 5

const char *coop_fault_name(enum coop_fault fault);

#define COOP_BULK_LANES 32

/*
 * Each lane to a peer is a connection. Small messages have one of their own, so they never queue
 * behind data. One connection uses one core, so a very fast link needs the further bulk lanes.
 */
enum coop_lane {
	COOP_LANE_CONTROL,
	COOP_LANE_BULK,
	COOP_NR_LANES = COOP_LANE_BULK + COOP_BULK_LANES
};

/**
 * struct coop_link_report - how the link from a peer has behaved in the recent periods
 * @bytes: what this node has fetched, from any source, during @limited_us
 * @limited_us: for how long the link has been this node's bottleneck; see coop_speed_measure()
 * @errors: the checksums that have failed
 */
struct coop_link_report {
	u64 bytes;
	u64 limited_us;
	u64 errors;
};

/**
 * struct coop_peer - another node, as the target of this node's calls
 * @ref: held by views, by connections and by a pending @probe
 * @endpoint: this node's endpoint
 * @id: the hash of the peer's name
 * @address: the peer's address, with IPv4 mapped. A peer whose address is :: is always down.
 * @port: the port on which the peer listens
 * @is_contact: see coop_contact_create()
 * @echo: how the peer's machine behaved when a connection last ended; under no lock
 * @received: the bytes of data in the peer's replies
 * @waited_us: for how long this node has waited for data that was already on its way
 * @latency_us: a moving average of the time that fetches from the peer take; under no lock
 * @protocol: the version of the protocol in the last handshake, or 0; under no lock
 * @lock: guards the fields below. @fault may be read without it.
 * @speed: whether the peer is slow; kept by read/
 * @link: the sums for struct coop_link_report
 * @conn: this node's connection to the peer for each lane, or NULL
 * @fault: why the peer is down, or 0. While it is down, calls fail at once.
 * @retired: the peer is no longer in the configuration
 * @verdict: see coop_peer_set_verdict()
 * @absent: there is a @verdict, and no handshake has succeeded since
 * @failures: how many times the peer has gone down
 * @recovered: when the peer last came up again
 * @quarantined: coop_peer_hint() must not bring @probe forward
 * @slow_for: the jiffies for which the peer was last left alone for being slow
 * @backoff: the jiffies between one @probe and the next
 * @probe: dials the peer in the background while it is down
 */
struct coop_peer {
	refcount_t ref;
	struct coop_endpoint *endpoint;
	u64 id;
	struct in6_addr address;
	u16 port;
	bool is_contact;
	enum coop_echo echo;
	atomic64_t received;
	atomic64_t waited_us;
	u32 latency_us;
	u16 protocol;

	spinlock_t lock;	/* see above */
	struct coop_peer_speed speed;
	struct {
		struct coop_recent bytes, limited_us, errors;
	} link;
	struct coop_conn *conn[COOP_NR_LANES];
	enum coop_fault fault;
	bool retired;
	enum coop_fault verdict;
	bool absent;
	u64 failures;
	unsigned long recovered;
	bool quarantined;
	unsigned long slow_for;
	unsigned long backoff;
	struct delayed_work probe;
};

/**
 * struct coop_msg - a frame in memory
 * @link: private to net/
 * @id: private to net/
 * @type: the request's type
 * @status: the reply's status
 * @body_len: the number of bytes used in @body
 * @nr_data: the number of entries in @data
 * @data_len: the number of bytes in @data
 * @data: a reply's pages. They are sent by reference, so they must not change afterwards.
 * @sums: the checksums of @data, in an array from kmalloc(). If NULL, the transport computes them.
 * @attachment: a request's data. Its receiver must cope without it, because the transport drops it
 *	if the peer is of an older release, or short of memory.
 * @attachment_len: the number of bytes in @attachment, at most COOP_ATTACHMENT_MAX
 * @body: a structure of the wire format
 */
struct coop_msg {
	struct list_head link;
	u32 id;
	u16 type;
	u16 status;
	u16 body_len;
	u16 nr_data;
	u32 data_len;
	struct bio_vec *data;
	__le32 *sums;
	const void *attachment;
	u16 attachment_len;
	u8 body[COOP_BODY_MAX] __aligned(8);
};

/* A received body as a @type, or NULL if it is too short. A later release may send more. */
#define coop_body(msg, type) ((const type *)__coop_body(msg, sizeof(type)))

static inline const void *__coop_body(const struct coop_msg *msg, size_t len)
{
	return msg->body_len >= len ? msg->body : NULL;
}

/* Copy a received body. The fields that an older release does not send are zeroed. */
#define coop_body_copy(to, msg) ({						\
	const struct coop_msg *__from = (msg);					\
	typeof(to) __to = (to);							\
										\
	memcpy_and_pad(__to, sizeof(*__to), __from->body, __from->body_len, 0);	\
})

/* Give @msg a zeroed body of @type, and return the body for the caller to fill in. */
#define coop_body_init(msg, type) ({				\
	struct coop_msg *__msg = (msg);				\
								\
	BUILD_BUG_ON(sizeof(type) > COOP_BODY_MAX);		\
	__msg->body_len = sizeof(type);				\
	(type *)memset(__msg->body, 0, sizeof(type));		\
})

static inline void coop_body_set(struct coop_msg *msg, const void *body, size_t len)
{
	msg->body_len = len;
	memcpy(msg->body, body, len);
}

/* Release a reply's pages and their checksums, which leaves it without data. */
void coop_msg_put_pages(struct coop_msg *msg);

/**
 * struct coop_call - a request that this node makes
 * @msg: holds the request at first, and the reply's status and body in the end
 * @peer: the node to call, or NULL to call this node
 * @lane: the connection to use
 * @sink: the pages that take the reply's data
 * @nr_sink: the number of entries in @sink
 * @sums: receives the checksums of the reply's data. Every call that has a sink needs this.
 * @checked: the reply has checksums, and the transport passes on only data that matches them
 * @sink_len: a successful reply must have exactly this much data, and any other reply none
 * @grow: accept any amount of data, and allocate a sink for it with coop_call_alloc_sink()
 * @lazy: nobody waits for the call, so it may be held back and sent together with others
 * @patience: the jiffies that the reply may take beyond the usual limit
 * @fault: why there is no reply
 * @next: for coop_call_sync(), another call to make at the same time
 * @done: for coop_call(). It is called once, perhaps before that returns, and must not sleep.
 * @progress: if set, the reply may come in parts. It is called, and must not sleep, whenever
 *	the first @received bytes of the sink are final and more are to come. With @new_frame, @msg
 *	has just been given the body of the frame that comes next.
 * @context: for @done
 * @announced: private to net/
 * @corrupt: private to net/
 * @deadline: private to net/
 */
struct coop_call {
	struct coop_msg msg;
	struct coop_peer *peer;
	enum coop_lane lane;
	struct bio_vec *sink;
	u16 nr_sink;
	__le32 *sums;
	bool checked;
	u32 sink_len;
	bool grow;
	bool lazy;
	unsigned long patience;
	enum coop_fault fault;
	struct coop_call *next;
	void (*done)(struct coop_call *call);
	void (*progress)(struct coop_call *call, u32 received, bool new_frame);
	void *context;
	u32 announced;
	bool corrupt;
	unsigned long deadline;
};

/* Set up a call on the control lane. Returns its body, all zeroes, for the caller to fill in. */
#define coop_call_init(call, to, request_type, body_type) ({			\
	struct coop_call *__call = (call);					\
										\
	*__call = (struct coop_call){ .msg.type = request_type, .peer = to };	\
	coop_body_init(&__call->msg, body_type);				\
})

static inline bool coop_call_ok(const struct coop_call *call)
{
	return !call->fault && call->msg.status == COOP_OK;
}

/* The body of a successful reply, or NULL if the call failed or the body is too short. */
#define coop_call_reply(call, type) \
	({ typeof(call) _c = (call); coop_call_ok(_c) ? coop_body(&_c->msg, type) : NULL; })

/**
 * struct coop_request - a request that this node has received
 * @msg: holds the request at first, and then the reply. Once the reply has been sent, the transport
 *	frees @msg.data and @msg.sums, and puts the pages.
 * @conn: private to net/
 * @call: private to net/
 * @endpoint: private to net/
 * @owner: as given to coop_endpoint_create()
 * @sender: the id of the node that has sent the request, which may be this one
 * @arrived: when the request arrived, in jiffies
 * @waited: the request has been parked; see locate/wait.h
 * @takes_reasons: the sender understands why a parked request is late; see locate/wait.h
 * @is_part: private to net/
 * @due: when a reply that is held back may be sent, or 0
 * @work: the handler may use this and @msg.link until it replies
 */
struct coop_request {
	struct coop_msg msg;
	struct coop_conn *conn;
	struct coop_call *call;
	struct coop_endpoint *endpoint;
	void *owner;
	u64 sender;
	unsigned long arrived;
	bool waited;
	bool takes_reasons;
	bool is_part;
	unsigned long due;
	struct work_struct work;
};

/* A handler runs on the receive path, so it must never wait for the server or a peer. */
typedef void coop_handler_fn(struct coop_request *request);

/**
 * struct coop_net_config - an endpoint's settings
 * @id: this node's id
 * @keys: the key to dial with, followed by a second key to accept or by NULL
 * @port: the port to listen on
 * @timeout: the jiffies of silence after which a peer is down
 * @idle_max: how many idle connections to peers stay open
 * @linger: the jiffies without use after which a connection counts as idle
 * @checksums: use checksums with every peer that wants them too
 * @encrypt: encrypt every connection, and have none with a peer that cannot
 */
struct coop_net_config {
	u64 id;
	const u8 *const *keys;
	u16 port;
	unsigned long timeout;
	unsigned int idle_max;
	unsigned long linger;
	bool checksums;
	bool encrypt;
};

/* This queue runs even under memory pressure. Its work must not wait for the server or a peer. */
extern struct workqueue_struct *coop_net_wq;

int coop_net_init(void);
void coop_net_exit(void);

struct coop_endpoint *coop_endpoint_create(struct net *net, coop_handler_fn *handler, void *owner);
/*
 * Apply @config, or fail and change nothing. The caller serialises calls of this function. It gives
 * -ENOPKG if the kernel cannot encrypt.
 */
int coop_endpoint_configure(struct coop_endpoint *ep, const struct coop_net_config *config);
/* Wait, killably, until this node has no call in flight under any key but its first. */
void coop_endpoint_wait_for_key(struct coop_endpoint *ep);
/* A drained endpoint refuses new incoming connections, but it can still make calls. */
void coop_endpoint_set_drained(struct coop_endpoint *ep, bool drained);
/* The caller must have retired every peer. This waits until all peers and requests are freed. */
void coop_endpoint_destroy(struct coop_endpoint *ep);
unsigned int coop_endpoint_connections(struct coop_endpoint *ep);
unsigned int coop_endpoint_idle(struct coop_endpoint *ep);

enum coop_net_stat {
	COOP_NET_REFUSED,	/* incoming connections dropped for a wrong key or a bad frame */
	COOP_NET_HELD,		/* lazy calls that were held back */
	COOP_NET_BATCHES,	/* sends that carried such calls */
	COOP_NET_DIALLED,	/* outgoing connections that completed the handshake */
	COOP_NET_EVICTED,	/* idle connections closed to keep within idle_max */
	COOP_NET_ENCRYPTED,	/* connections in either direction that were encrypted */
	COOP_NET_CORRUPT,	/* frames and records that failed their check */
	COOP_NR_NET_STATS
};

u64 coop_endpoint_stat(struct coop_endpoint *ep, enum coop_net_stat stat);

struct coop_peer *coop_peer_create(struct coop_endpoint *ep, u64 id,
				   const struct in6_addr *address, u16 port);
/*
 * A contact is a peer for finding out whether a node is alive. It is never marked down, so every
 * call tries to reach the node, and its connection is never idle. With an @id of 0, any node may
 * answer.
 */
struct coop_peer *coop_contact_create(struct coop_endpoint *ep, u64 id,
				      const struct in6_addr *address, u16 port);
void coop_peer_retire(struct coop_peer *peer);
void coop_peer_put(struct coop_peer *peer);
bool coop_peer_connected(struct coop_peer *peer);
void coop_peer_note_link(struct coop_peer *peer, struct coop_link_report more);
struct coop_link_report coop_peer_link(struct coop_peer *peer);
/* End every call on the peer's bulk lanes with COOP_FAULT_ABANDONED, and discard their data. */
void coop_peer_abandon_reads(struct coop_peer *peer);
/* The peer has shown a sign of life. If it is down and not in quarantine, probe it now. */
void coop_peer_hint(struct coop_peer *peer);
/* Mark a peer down for a fault that the caller has detected. */
void coop_peer_fail(struct coop_peer *peer, enum coop_fault fault);
/*
 * The cluster has found the peer dead or drained, for the reason @verdict. The peer is then down,
 * and is not probed. A @verdict of 0 ends that, and marks the peer up.
 */
void coop_peer_set_verdict(struct coop_peer *peer, enum coop_fault verdict);

static inline struct coop_peer *coop_peer_get(struct coop_peer *peer)
{
	refcount_inc(&peer->ref);
	return peer;
}

static inline enum coop_fault coop_peer_fault(const struct coop_peer *peer)
{
	return READ_ONCE(peer->fault);
}

/*
 * Start a call. It ends within COOP_PATIENCE timeouts plus its own patience, or within one timeout
 * if the peer is silent.
 */
void coop_call(struct coop_endpoint *ep, struct coop_call *call);

/**
 * coop_call_sync() - make calls side by side, and wait until all have ended
 * @ep: this node's endpoint
 * @calls: the first call, or NULL; the others are linked through their @next fields
 * @killable: stop waiting at a fatal signal. The calls must then have no sink of the caller's.
 *
 * Return: 0 or -EINTR. A call that was not waited for has the fault COOP_FAULT_LOCAL.
 */
int coop_call_sync(struct coop_endpoint *ep, struct coop_call *calls, bool killable);

/* Make a copy of a call that has no sink, and ignore its outcome. */
void coop_call_detached(struct coop_endpoint *ep, const struct coop_call *call);

/* Give a call new pages for @len bytes. Whether or not this succeeds, the caller frees the sink. */
bool coop_call_alloc_sink(struct coop_call *call, u32 len, gfp_t gfp);
void coop_call_free_sink(struct coop_call *call);

/* Send a request that wants no reply. It may be lost. */
void coop_notify(struct coop_peer *peer, u16 type, const void *body, size_t len);
/* Finish a request, even one that wants no reply. Only a successful reply carries a body. */
void coop_reply(struct coop_request *request, u16 status);
/* Like coop_reply(), but the reply carries the body whatever its status. */
void coop_reply_with_body(struct coop_request *request, u16 status);
/*
 * Allocate a part of the reply to a peer's @request, or return NULL. Either send it with the status
 * COOP_PART before the request is answered, or pass it to coop_request_free().
 */
struct coop_request *coop_request_part(struct coop_request *request);
void coop_request_free(struct coop_request *request);
/* Call coop_reply() for each request on a list that links them through their msg.link. */
void coop_reply_all(struct list_head *requests, u16 status);

static inline void *coop_request_body(struct coop_request *request)
{
	return request->msg.body;
}

static inline void coop_reply_empty(struct coop_request *request, u16 status)
{
	request->msg.body_len = 0;
	coop_reply(request, status);
}

#endif

// SPDX-License-Identifier: GPL-2.0
/*
 * A connection's life cycle, and the work item that drives it. Its timer enforces these limits:
 *
 *	timeout / 4		of silence while a reply is expected: send a ping
 *	timeout			of such silence, or without a handshake: the peer is down
 *	COOP_PATIENCE timeouts	without a reply from a live peer: the peer is slow
 *	COOP_PATIENCE timeouts	in which the dialler takes no reply: close, to free the pages
 *	DIALLER_IDLE		without use: the dialler closes the connection
 *	LISTENER_IDLE		without use: the listener closes the connection
 */
#include <linux/sched/mm.h>
#include <net/sock.h>

#include "event.h"
#include "net/conn.h"
#include "net/noise.h"

#define DIALLER_IDLE	(60 * HZ)
/* This is longer so that a live dialler closes first, except on a connection for gossip. */
#define LISTENER_IDLE	(180 * HZ)
/* The most one-way requests that a connection queues. Any more are dropped. */
#define ONE_WAY_MAX	1024
/* The longest that a lazy call is held back. */
#define LAZY_DELAY	(HZ / 20)
/* After this many records in one direction, the dialler makes a new connection with new keys. */
#define RECORDS_MAX	BIT_ULL(32)

void coop_conn_put(struct coop_conn *conn)
{
	struct coop_endpoint *ep = conn->endpoint;

	if (!refcount_dec_and_test(&conn->ref))
		return;
	if (conn->peer)
		coop_peer_put(conn->peer);
	if (conn->caller && refcount_dec_and_test(&conn->caller->ref))
		kfree(conn->caller);
	kfree(conn);
	coop_endpoint_unuse(ep);
}

/* Queue the work item, which gets a reference of its own. The caller must hold one too. */
void coop_conn_kick(struct coop_conn *conn)
{
	if (!READ_ONCE(conn->kicked_us))
		WRITE_ONCE(conn->kicked_us, coop_now_us());
	refcount_inc(&conn->ref);
	if (!queue_work(coop_net_wq, &conn->work))
		refcount_dec(&conn->ref);
}

static int conn_wake(struct wait_queue_entry *wait, unsigned int mode, int flags, void *key)
{
	coop_conn_kick(container_of(wait, struct coop_conn, wait));
	return 0;
}

static void conn_timer(struct timer_list *timer)
{
	coop_conn_kick(container_of(timer, struct coop_conn, timer));
}

void coop_conn_close(struct coop_conn *conn, enum coop_fault fault)
{
	spin_lock(&conn->lock);
	if (!conn->closing)
		WRITE_ONCE(conn->closing, fault);
	coop_conn_mark_busy(conn);
	spin_unlock(&conn->lock);
	coop_conn_kick(conn);
}

/* Queue a message to send. If this returns false, the caller still owns the message. */
bool coop_conn_queue(struct coop_conn *conn, struct coop_msg *msg)
{
	bool one_way = conn->peer && !msg->id;
	bool lazy = conn->peer && msg->id && container_of(msg, struct coop_call, msg)->lazy;

	guard(spinlock)(&conn->lock);
	if (conn->closing || (one_way && conn->nr_one_way >= ONE_WAY_MAX))
		return false;
	coop_conn_mark_busy(conn);
	conn->nr_one_way += one_way;
	list_add_tail(&msg->link, &conn->queue);
	conn->nr_lazy += lazy;
	/* Keep the lock: once a queued reply has been sent, @conn may be freed. */
	if (lazy)
		timer_reduce(&conn->timer, jiffies + LAZY_DELAY);
	else
		coop_conn_kick(conn);
	return true;
}

/* Release a message that the transport is done with: a reply, a one-way request or a call. */
void coop_msg_drop(struct coop_conn *conn, struct coop_msg *msg, enum coop_fault fault)
{
	if (!conn->peer) {
		coop_request_free(container_of(msg, struct coop_request, msg));
	} else if (!msg->id) {
		kfree(msg);
	} else {
		struct coop_call *call = container_of(msg, struct coop_call, msg);

		call->fault = fault;
		call->done(call);
	}
}

/* Add the time up to @now_us to the connection's sum, if it is counting. */
void coop_conn_clock(struct coop_conn *conn, u64 now_us)
{
	if (!conn->since_us || now_us <= conn->since_us)
		return;
	conn->sum_us += now_us - conn->since_us;
	conn->since_us = now_us;
}

/* Returns the fault for a send or a receive that has moved no bytes. */
enum coop_fault coop_conn_fault(struct coop_conn *conn, int result)
{
	conn->refused = result == -ECONNREFUSED;
	switch (result) {
	case -EAGAIN:
		return COOP_FAULT_NONE;
	case -EBADMSG:
		return COOP_FAULT_CORRUPT;
	case -ENOMEM:
		return COOP_FAULT_LOCAL;
	default:
		return COOP_FAULT_UNREACHABLE;
	}
}

/* Count bytes that have failed their check, and name their sender in an event. */
void coop_conn_note_corruption(struct coop_conn *conn)
{
	struct in6_addr address = conn->peer ? conn->peer->address :
					       coop_socket_other_end(conn->sock);

	atomic64_inc(&conn->endpoint->stat[COOP_NET_CORRUPT]);
	if (conn->peer)
		coop_peer_note_link(conn->peer, (struct coop_link_report){ .errors = 1 });
	coop_event_corrupt(conn->endpoint->net, &address);
	pr_warn_ratelimited("discarded damaged data from %pI6c\n", &address);
}

/* The call that has waited longest. It stays valid, because only the work item unlists calls. */
static struct coop_call *oldest_call(struct coop_conn *conn)
{
	struct coop_msg *msg;

	if (!list_empty(&conn->sent))
		return list_first_entry(&conn->sent, struct coop_call, msg.link);
	guard(spinlock)(&conn->lock);
	list_for_each_entry(msg, &conn->queue, link)
		if (msg->id)
			return container_of(msg, struct coop_call, msg);
	return NULL;
}

/* Calls differ in patience, so the oldest call may not be the first to miss its deadline. */
static bool overdue(struct coop_conn *conn, struct coop_call *oldest)
{
	struct coop_call *call;

	if (!oldest->patience)
		return time_after(jiffies, oldest->deadline);
	list_for_each_entry(call, &conn->sent, msg.link)
		if (time_after(jiffies, call->deadline))
			return true;
	return false;
}

static bool replies_stalled(struct coop_conn *conn, unsigned long timeout)
{
	if (!coop_conn_has_output(conn))
		conn->last_send = jiffies;
	if (atomic_read(&conn->requests))
		timer_reduce(&conn->timer, jiffies + timeout);
	return time_after(jiffies, conn->last_send + COOP_PATIENCE * timeout);
}

static enum coop_fault check_timers(struct coop_conn *conn)
{
	unsigned long timeout = READ_ONCE(conn->endpoint->timeout);
	unsigned long idle = conn->peer ? DIALLER_IDLE : LISTENER_IDLE;
	struct coop_call *call = conn->peer ? oldest_call(conn) : NULL;
	unsigned long now = jiffies;

	if (call && !conn->expecting)
		conn->heard = now;
	conn->expecting = call;

	if (conn->state != COOP_READY) {
		if (time_after(now, conn->born + timeout))
			return COOP_FAULT_TIMEOUT;
	} else if (call) {
		if (time_after(now, conn->heard + timeout))
			return COOP_FAULT_TIMEOUT;
		if (overdue(conn, call))
			return COOP_FAULT_SLOW;
		if (time_after(now, conn->heard + timeout / 4) &&
		    time_after(now, conn->pinged + timeout / 4)) {
			conn->pinged = now;
			conn->ping_due = true;
		}
	} else {
		if (!conn->peer && replies_stalled(conn, timeout))
			return COOP_FAULT_SLOW;
		if (time_after(now, conn->heard + idle)) {
			if (!conn->peer || coop_conn_close_idle(conn))
				return COOP_FAULT_LOCAL;
			conn->heard = now;
		}
		timer_reduce(&conn->timer, conn->heard + idle + 1);
		return COOP_FAULT_NONE;
	}
	timer_reduce(&conn->timer, now + timeout / 8);
	return COOP_FAULT_NONE;
}

static bool is_misbehaviour(enum coop_fault fault)
{
	return fault == COOP_FAULT_KEY || fault == COOP_FAULT_IDENTITY ||
	       fault == COOP_FAULT_VERSION || fault == COOP_FAULT_MALFORMED;
}

static enum coop_echo echo_of(struct coop_conn *conn, enum coop_fault fault)
{
	if (conn->refused)
		return COOP_ECHO_REFUSED;
	if ((fault == COOP_FAULT_TIMEOUT || fault == COOP_FAULT_SLOW) && conn->sock &&
	    coop_socket_acknowledged(conn->sock, READ_ONCE(conn->endpoint->timeout) / 2))
		return COOP_ECHO_BUSY;
	return COOP_ECHO_NONE;
}

static void tear_down(struct coop_conn *conn, enum coop_fault fault)
{
	struct coop_msg *msg, *next;
	LIST_HEAD(messages);

	conn->closed = true;
	if (conn->peer) {
		/* A peer may close a connection on which no call is waiting. */
		bool harmless = fault == COOP_FAULT_UNREACHABLE &&
				conn->state == COOP_READY && !oldest_call(conn);

		WRITE_ONCE(conn->peer->echo, echo_of(conn, fault));
		coop_peer_detach(conn, harmless ? COOP_FAULT_LOCAL : fault);
	} else if (is_misbehaviour(fault)) {
		atomic64_inc(&conn->endpoint->stat[COOP_NET_REFUSED]);
		pr_warn_ratelimited("refused a connection: %s\n", coop_fault_name(fault));
	}

	spin_lock(&conn->lock);
	WRITE_ONCE(conn->closing, fault);
	list_splice_init(&conn->queue, &messages);
	spin_unlock(&conn->lock);

	timer_shutdown_sync(&conn->timer);
	if (conn->watching)
		remove_wait_queue(sk_sleep(conn->sock->sk), &conn->wait);
	if (conn->sock)
		coop_socket_abort(conn->sock);
	coop_noise_free(conn->noise);
	coop_records_free(&conn->out_records);
	coop_records_free(&conn->in_records);

	if (conn->sending)
		coop_msg_drop(conn, conn->sending, fault);
	list_splice_init(&conn->sent, &messages);
	list_for_each_entry_safe(msg, next, &messages, link)
		coop_msg_drop(conn, msg, fault);
	coop_endpoint_remove(conn);
	coop_conn_put(conn);
}

static enum coop_fault conn_run(struct coop_conn *conn)
{
	enum coop_fault fault = READ_ONCE(conn->closing);

	if (fault)
		return fault;
	if (!conn->sock) {
		int err;

		conn->dialled = ktime_get();
		err = coop_socket_dial(conn);
		conn->refused = err == -ECONNREFUSED;
		/* The socket layer has three ways to say that it has no memory. */
		if (err == -ENOMEM || err == -ENOBUFS || err == -ENFILE)
			return COOP_FAULT_LOCAL;
		if (err)
			return COOP_FAULT_UNREACHABLE;
		coop_handshake_start(conn);
	}
	if (!conn->watching) {
		conn->watching = true;
		coop_socket_tune(conn->sock);
		add_wait_queue(sk_sleep(conn->sock->sk), &conn->wait);
	}
	/* Receive first, so that a stall on this node is not taken for the peer's silence. */
	fault = coop_conn_receive(conn);
	if (fault == COOP_FAULT_CORRUPT)
		coop_conn_note_corruption(conn);
	if (fault) {
		/* A listener's refusal may be waiting to go out. */
		if (!conn->peer && conn->state != COOP_READY)
			coop_conn_send(conn);
		return fault;
	}
	if (conn->peer &&
	    max(conn->in_records.cipher.nonce, conn->out_records.cipher.nonce) >= RECORDS_MAX)
		WRITE_ONCE(conn->superseded, true);
	return check_timers(conn) ?: coop_conn_send(conn);
}

/* A dialler's wait ends when the work item is due, and a listener's own delay begins then. */
static void start_turn(struct coop_conn *conn)
{
	u64 due = xchg(&conn->kicked_us, 0) ?: coop_now_us();

	if (conn->peer)
		coop_conn_clock(conn, due);
	else
		conn->since_us = max(conn->since_us, due);
}

static void end_turn(struct coop_conn *conn)
{
	if (conn->peer)
		conn->since_us = conn->receiving ? coop_now_us() : 0;
	else
		coop_conn_clock(conn, coop_now_us());
}

static void conn_work(struct work_struct *work)
{
	struct coop_conn *conn = container_of(work, struct coop_conn, work);
	/* Write-back may be waiting for this connection. */
	unsigned int nofs = memalloc_nofs_save();

	if (!conn->closed) {
		enum coop_fault fault;

		start_turn(conn);
		fault = conn_run(conn);
		end_turn(conn);
		if (fault)
			tear_down(conn, fault);
		else if (conn->peer)
			coop_conn_mark_idle(conn);
	}
	memalloc_nofs_restore(nofs);
	coop_conn_put(conn);
}

/*
 * Create a connection to @peer, or one for an accepted @sock. The caller gets a reference, and must
 * either kick the connection or close it.
 */
struct coop_conn *coop_conn_create(struct coop_endpoint *ep, struct coop_peer *peer,
				   struct socket *sock)
{
	struct coop_conn *conn = kzalloc(sizeof(*conn), GFP_NOFS);

	if (!conn)
		return NULL;
	/* The other reference is dropped by tear_down(). */
	refcount_set(&conn->ref, 2);
	atomic_inc(&ep->users);
	conn->endpoint = ep;
	conn->peer = peer ? coop_peer_get(peer) : NULL;
	conn->sock = sock;
	conn->born = jiffies;
	conn->heard = conn->born;
	conn->last_send = conn->born;
	conn->pinged = conn->born;
	spin_lock_init(&conn->lock);
	INIT_LIST_HEAD(&conn->queue);
	INIT_LIST_HEAD(&conn->sent);
	INIT_WORK(&conn->work, conn_work);
	timer_setup(&conn->timer, conn_timer, 0);
	init_waitqueue_func_entry(&conn->wait, conn_wake);

	/* This comes last, because other tasks may close the connection once it is listed. */
	coop_endpoint_add(conn);
	return conn;
}

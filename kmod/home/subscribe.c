// SPDX-License-Identifier: GPL-2.0
/*
 * Handling SUBSCRIBE at a group's host. A group below the root accepts a child's subscription only
 * while its own subscription at its parent lasts at least as long. The renewals of all children
 * thus merge into one renewal at the parent for each lease.
 */
#include "core/renewal.h"
#include "home/rpc.h"
#include "home/watch.h"

/* The longest subscription that a node asks for, plus the lease that each level above it adds. */
#define SUBSCRIPTION_MAX_MS (COOPFS_AGE_MAX_MS + (COOP_HEIGHT_MAX + 1) * COOPFS_TIME_MAX_MS)

/* A SUBSCRIBE in flight from a group to its parent. It holds references to @view and @watch. */
struct uplink_call {
	struct coop_call call;
	struct coop_node *node;
	struct coop_view *view;
	struct coop_watch *watch;
	u64 host;
	u64 only;
	unsigned long sent;
	unsigned long duration;
};

static unsigned long duration_of(const struct coop_request *request)
{
	const struct coop_subscribe *subscribe = (const void *)request->msg.body;

	return msecs_to_jiffies(le32_to_cpu(subscribe->ms));
}

/*
 * Returns the only subscribed node behind @request, or 0 if there may be several. Groups pass this
 * upward so that the root can tell when a writer has a file to itself.
 */
static u64 only_in(const struct coop_request *request)
{
	const struct coop_subscribe *subscribe = (const void *)request->msg.body;

	return le16_to_cpu(subscribe->from_level) == COOP_NODE_LEVEL ? request->sender :
	       le64_to_cpu(subscribe->only_node);
}

/* Like only_in(), for all subscribers and waiting requests. Some request must be waiting. */
static u64 only_below(struct coop_watch *watch)
{
	struct list_head *waiting = &watch->uplink.waiting;
	struct coop_request *request = list_first_entry(waiting, struct coop_request, msg.link);
	u64 only = only_in(request);

	list_for_each_entry(request, waiting, msg.link)
		if (only_in(request) != only)
			return 0;
	return coop_watch_has_others(watch, only) ? 0 : only;
}

static bool wants_answer(const struct coop_request *request)
{
	const struct coop_subscribe *subscribe = (const void *)request->msg.body;

	return le16_to_cpu(subscribe->flags) & COOP_WANTS_ANSWER;
}

/* Whether the parent probably has a newer answer from the server than this group. */
static bool parent_has_answer(const struct coop_watch *watch, unsigned long lease)
{
	unsigned long age = watch->answer.asker ? jiffies - watch->answer.asked : lease;

	return watch->uplink.watched &&
	       coop_answer_is_due(lease, age, jiffies - watch->uplink.renewed);
}

/* The age of @then, rounded down because the receiver counts back from when the reply arrives. */
static __le32 ms_since(unsigned long then)
{
	return cpu_to_le32(jiffies_to_msecs(clamp_t(long, jiffies - then - 1, 0,
						    msecs_to_jiffies(SUBSCRIPTION_MAX_MS))));
}

/* A refused child still reads its cache for a lease, so hold the commits that pass this node. */
static void no_room(struct coop_node *node)
{
	coop_hold_commits(node, coop_lease_time(node) + HZ / 10);
}

/*
 * A node that has been granted the file may be writing to it without notices. The reply to another
 * node must wait until that has stopped, and must not claim that the file has been quiet.
 */
static void outlast_grant(struct coop_watch *watch, struct coop_request *request, u64 only)
{
	unsigned long until = watch->commits.granted_until;

	if (!until || only == watch->commits.grantee)
		return;
	watch->changed = coop_later(watch->changed, coop_earlier(until, jiffies));
	request->due = until;
}

/* Add or renew the child's subscription, and store the reply in @request without sending it. */
static void accept(struct coop_watch *watch, struct coop_request *request, u64 only)
{
	const struct coop_subscribe *subscribe = (const void *)request->msg.body;
	u16 level = le16_to_cpu(subscribe->from_level);
	struct coop_subscriber *sub = coop_watch_subscriber(watch, level, request->sender);
	struct coop_node *node = request->owner;
	unsigned long now = jiffies, expires = now + duration_of(request) + 1;
	/* The watch may be older than a drain, during which commits went to another host. */
	unsigned long known = READ_ONCE(node->tree_since);
	struct coop_subscribe_reply *reply;

	outlast_grant(watch, request, only);
	if (sub && time_after(now, sub->expires)) {
		coop_watch_remove_subscriber(watch, sub);
		sub = NULL;
	}
	if (!sub) {
		sub = coop_watch_add_subscriber(watch, level, request->sender, request->conn);
		if (!sub) {
			no_room(node);
			request->msg.status = COOP_CUT_OFF;
			return;
		}
		sub->since = watch->changed;
		sub->expires = expires;
	}
	sub->only = only;
	sub->renewed = now;
	sub->expires = coop_later(sub->expires, expires);

	reply = coop_body_init(&request->msg, struct coop_subscribe_reply);
	reply->quiet_ms = ms_since(coop_later(watch->changed, known));
	reply->covered_ms = ms_since(coop_later(coop_later(sub->since, watch->since), known));
	coop_shared_to_reply(node, reply, &watch->answer);
	if (watch->uplink.watched || !list_is_singular(&watch->subscribers))
		reply->flags = cpu_to_le32(COOP_WATCHED);
	request->msg.status = COOP_OK;
}

static void answer_late(struct work_struct *work)
{
	struct coop_request *request = container_of(work, struct coop_request, work);

	schedule_timeout_idle(coop_until(request->due));
	coop_reply(request, request->msg.status);
}

static void answer_all(struct list_head *requests)
{
	struct coop_request *request, *next;

	list_for_each_entry_safe(request, next, requests, msg.link) {
		if (request->due && coop_until(request->due)) {
			INIT_WORK(&request->work, answer_late);
			queue_work(coop_rescue_wq, &request->work);
		} else {
			coop_reply(request, request->msg.status);
		}
	}
}

static void refuse_waiting(struct coop_watch *watch, struct list_head *answered)
{
	struct coop_request *request;

	lockdep_assert_held(&watch->lock);
	list_for_each_entry(request, &watch->uplink.waiting, msg.link)
		request->msg.status = COOP_CUT_OFF;
	list_splice_init(&watch->uplink.waiting, answered);
}

static void uplink_answered(struct coop_call *call);

static void subscribe_upward(struct uplink_call *c, bool for_answer)
{
	struct coop_subscribe *subscribe = (void *)c->call.msg.body;

	refcount_inc(&c->view->ref);
	c->host = coop_call_upward(&c->call, COOP_SUBSCRIBE, c->view, &c->watch->key.file,
				   c->watch->key.level);
	c->call.msg.body_len = sizeof(*subscribe);
	subscribe->ms = cpu_to_le32(min(jiffies_to_msecs(c->duration), SUBSCRIPTION_MAX_MS));
	subscribe->flags = cpu_to_le16(for_answer ? COOP_WANTS_ANSWER : 0);
	subscribe->only_node = cpu_to_le64(c->only);
	subscribe->from_level = cpu_to_le16(c->watch->key.level);
	c->call.done = uplink_answered;
	c->sent = jiffies;
	coop_call(c->node->endpoint, &c->call);
}

static u64 parent_host(const struct coop_view *view, const struct coop_watch *watch)
{
	u16 parent = coop_tree_above(&view->tree, view->self, watch->key.level - 1);

	return view->tree.id[coop_view_host(view, parent, coop_block_key(&watch->key.file, 0),
					    NULL)];
}

/* Accept the waiting requests that the uplink covers. If any are left, renew the uplink. */
static void answer_waiting(struct coop_node *node, struct coop_view *view, struct coop_watch *watch,
			   bool just_renewed)
{
	bool is_root = watch->key.level == COOP_ROOT_LEVEL, uplink_valid, for_answer = false;
	u64 host = is_root ? 0 : parent_host(view, watch);
	unsigned long lease = coop_lease_time(node), longest = 0;
	struct coop_uplink *up = &watch->uplink;
	struct coop_request *request, *next;
	struct uplink_call *c = NULL;
	LIST_HEAD(answered);

	spin_lock(&watch->lock);
	uplink_valid = just_renewed ||
		       (up->host == host && time_before(jiffies, up->renewed + lease));
	list_for_each_entry_safe(request, next, &up->waiting, msg.link) {
		unsigned long needed = request->arrived + duration_of(request);
		u64 only = only_in(request);

		if (is_root ||
		    (uplink_valid && time_before(needed, up->expires) &&
		     (!up->only || up->only == only) &&
		     (just_renewed || !wants_answer(request) ||
		      !parent_has_answer(watch, lease)))) {
			accept(watch, request, only);
			list_move(&request->msg.link, &answered);
		} else {
			longest = max(longest, duration_of(request));
			for_answer |= wants_answer(request);
		}
	}
	if (!list_empty(&up->waiting) && !up->calling) {
		c = kzalloc(sizeof(*c), GFP_ATOMIC | __GFP_NOWARN);
		if (c) {
			*c = (struct uplink_call){
				.node = node, .view = view, .watch = watch,
				.only = only_below(watch), .duration = longest + lease,
			};
			/*
			 * The parent may soon grant the file to that node, so accept no other now.
			 */
			if (c->only)
				up->only = c->only;
			up->calling = true;
			watch->users++;
		} else {
			refuse_waiting(watch, &answered);
		}
	}
	spin_unlock(&watch->lock);

	if (c)
		subscribe_upward(c, for_answer);
	answer_all(&answered);
}

static unsigned long ago(__le32 ms)
{
	return jiffies - msecs_to_jiffies(min(le32_to_cpu(ms), SUBSCRIPTION_MAX_MS)) + 1;
}

static void uplink_answered(struct coop_call *call)
{
	bool ok = coop_call_ok(call) &&
		  call->msg.body_len >= offsetof(struct coop_subscribe_reply, now);
	struct uplink_call *c = container_of(call, struct uplink_call, call);
	struct coop_watch *watch = c->watch;
	struct coop_uplink *up = &watch->uplink;
	struct coop_subscribe_reply reply;
	struct coop_shared_answer answer;
	LIST_HEAD(refused);

	coop_body_copy(&reply, &call->msg);
	spin_lock(&watch->lock);
	up->calling = false;
	if (ok) {
		/* The parent's record may be older than this watch, which missed those notices. */
		bool first = !up->host;

		watch->changed = coop_later(watch->changed, ago(reply.quiet_ms));
		watch->since = coop_later(watch->since,
					  ago(first ? reply.quiet_ms : reply.covered_ms));
		up->host = c->host;
		up->only = c->only;
		up->renewed = c->sent;
		up->expires = c->sent + c->duration;
		up->watched = le32_to_cpu(reply.flags) & COOP_WATCHED;
		answer = coop_shared_from_reply(c->node, &reply, c->sent, &up->clock);
		if (answer.asker && (!watch->answer.asker ||
				     time_after(answer.asked, watch->answer.asked)))
			watch->answer = answer;
	} else {
		refuse_waiting(watch, &refused);
	}
	spin_unlock(&watch->lock);

	answer_all(&refused);
	if (ok)
		answer_waiting(c->node, c->view, watch, true);
	coop_view_put(c->view);
	kfree(c);
	coop_watch_put(watch);
}

/* Fill in what a node of version 1 does not send. Returns false if the request is invalid. */
static bool complete_request(struct coop_request *request, const struct coop_view *view)
{
	struct coop_subscribe *subscribe = coop_request_body(request);
	u16 from = le16_to_cpu(subscribe->target.from);
	u16 level = le16_to_cpu(subscribe->from_level);

	if (request->msg.body_len >= sizeof(*subscribe))
		return level == COOP_NODE_LEVEL ||
		       (level > le16_to_cpu(subscribe->target.level) && level <= COOP_HEIGHT_MAX);
	if (!coop_is_child(&view->tree, from, le16_to_cpu(subscribe->target.vertex)))
		return false;
	subscribe->only_node = 0;
	subscribe->from_level = cpu_to_le16(coop_is_node(&view->tree, from) ? COOP_NODE_LEVEL :
					    coop_tree_level(&view->tree, from));
	return true;
}

void coop_serve_subscribe(struct coop_request *request, struct coop_view *view)
{
	const struct coop_subscribe *subscribe = coop_request_body(request);
	u16 sender = coop_view_find(view, request->sender);
	struct coop_node *node = request->owner;
	struct coop_watch *watch;
	struct coop_peer *peer;

	if (le32_to_cpu(subscribe->ms) > SUBSCRIPTION_MAX_MS - COOPFS_TIME_MAX_MS ||
	    !complete_request(request, view))
		return coop_reply(request, COOP_MALFORMED);

	/* Refuse a node that we cannot call, because it would delay every commit by a lease. */
	if (sender == COOP_NO_VERTEX)
		return coop_reply(request, COOP_CUT_OFF);
	peer = coop_view_peer(view, sender);
	if (peer && coop_peer_fault(peer)) {
		coop_peer_hint(peer);
		return coop_reply(request, COOP_CUT_OFF);
	}
	watch = coop_watch_get(node, &subscribe->target.file, le16_to_cpu(subscribe->target.level),
			       true);
	if (!watch) {
		no_room(node);
		return coop_reply(request, COOP_CUT_OFF);
	}
	spin_lock(&watch->lock);
	list_add_tail(&request->msg.link, &watch->uplink.waiting);
	spin_unlock(&watch->lock);
	answer_waiting(node, view, watch, false);
	coop_watch_put(watch);
}

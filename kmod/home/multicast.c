// SPDX-License-Identifier: GPL-2.0
/*
 * Sending a commit's notice down the tree to the subscribers, and merging their acknowledgements.
 * If a child cannot be reached, the host waits until the child's lease ends, and its subscription
 * with it. A dead child thus delays commits only once, by at most one lease.
 */
#include "home/rpc.h"
#include "home/update.h"
#include "home/watch.h"
#include "trace.h"

/**
 * struct multicast - one notice that a group is sending to its children
 * @ref: one for each call to a child, and one for @timer while it is queued or running
 * @node: this node
 * @view: the view, with a reference
 * @watch: the group's watch, with a reference; its lock guards @pending and @answer_at
 * @request: the notice; whoever answers it takes it with xchg()
 * @pending: the number of children that have not answered, plus one while calls are being started
 * @answer_at: the earliest time to answer @request once @pending is 0
 * @began: when the notice arrived
 * @timer: answers @request at @answer_at, or after a lease if some child is still silent
 * @update: the new bytes, for children that pull them; or NULL
 * @flags: the notice's flags, which the reply returns
 */
struct multicast {
	refcount_t ref;
	struct coop_node *node;
	struct coop_view *view;
	struct coop_watch *watch;
	struct coop_request *request;
	unsigned int pending;
	unsigned long answer_at;
	unsigned long began;
	struct delayed_work timer;
	struct coop_update *update;
	__le32 flags;
};

struct child {
	struct coop_call call;
	u16 level;
	u64 host;
};

static void multicast_put(struct multicast *m)
{
	struct coop_watch *watch = m->watch;

	if (!refcount_dec_and_test(&m->ref))
		return;
	coop_update_withdraw(m->update);
	coop_view_put(m->view);
	kfree(m);
	coop_watch_put(watch);
}

static void answer(struct multicast *m)
{
	struct coop_request *request = xchg(&m->request, NULL);

	if (!request)
		return;
	coop_body_init(&request->msg, struct coop_commit_reply)->value = m->flags;
	coop_reply(request, COOP_OK);
}

static void timer_work(struct work_struct *work)
{
	struct multicast *m = container_of(work, struct multicast, timer.work);

	answer(m);
	multicast_put(m);
}

/*
 * A child has missed the notice, so the answer must wait for the leases that have begun below the
 * child. In a group, one may have begun just now. The subscription lasts for that time, so that
 * other commits wait too.
 */
static void lose_subscriber(struct multicast *m, struct coop_subscriber *sub)
{
	unsigned long until;

	lockdep_assert_held(&m->watch->lock);
	coop_count(m->node, COOP_NOTICES_FAILED, 1);
	if (!sub)
		return;
	until = sub->level == COOP_NODE_LEVEL ? sub->renewed : m->began;
	until += coop_lease_time(m->node);
	m->answer_at = coop_later(m->answer_at, coop_earlier(until, sub->expires));
	if (time_before(sub->renewed, m->began))
		sub->expires = coop_earlier(until, sub->expires);
	/* If the child renews the subscription, it learns of the gap. */
	sub->since = jiffies;
}

/* Lower @m->pending and drop a reference. The last caller answers, or sets the timer to do so. */
static void count_down(struct multicast *m)
{
	bool last;

	spin_lock(&m->watch->lock);
	last = !--m->pending;
	spin_unlock(&m->watch->lock);

	if (last && time_before(m->answer_at, m->began + coop_lease_time(m->node)) &&
	    cancel_delayed_work(&m->timer)) {
		if (coop_until(m->answer_at))
			queue_delayed_work(coop_net_wq, &m->timer, coop_until(m->answer_at));
		else
			timer_work(&m->timer.work);
	}
	multicast_put(m);
}

static void child_answered(struct coop_call *call)
{
	struct child *child = container_of(call, struct child, call);
	struct multicast *m = call->context;

	if (!coop_call_ok(call)) {
		guard(spinlock)(&m->watch->lock);
		lose_subscriber(m, coop_watch_subscriber(m->watch, child->level, child->host));
	}
	kfree(child);
	count_down(m);
}

/* List the children to notify. A later subscriber learns of the commit from its SUBSCRIBE reply. */
static void list_children(struct multicast *m, struct list_head *children)
{
	struct coop_watch *watch = m->watch;
	struct coop_subscriber *sub;

	guard(spinlock)(&watch->lock);
	watch->changed = jiffies;
	list_for_each_entry(sub, &watch->subscribers, link) {
		struct child *child;

		if (time_after(jiffies, sub->expires))
			continue;
		child = kzalloc(sizeof(*child), GFP_ATOMIC | __GFP_NOWARN);
		if (!child) {
			lose_subscriber(m, sub);
			continue;
		}
		child->level = sub->level;
		child->host = sub->host;
		list_add(&child->call.msg.link, children);
		m->pending++;
		refcount_inc(&m->ref);
	}
}

static void notify_child(struct multicast *m, struct child *child, const struct coop_notice *notice)
{
	const struct coop_view *view = m->view;
	u16 group = coop_tree_above(&view->tree, view->self, m->watch->key.level);
	u16 host = coop_view_find(view, child->host), vertex;
	struct coop_notice *copy;

	/* The child is no longer a member. */
	if (host == COOP_NO_VERTEX) {
		child->call.fault = COOP_FAULT_UNREACHABLE;
		child->call.context = m;
		return child_answered(&child->call);
	}
	vertex = child->level == COOP_NODE_LEVEL ? host :
						   coop_tree_above(&view->tree, host, child->level);
	copy = coop_call_init(&child->call, coop_view_peer(view, host), COOP_NOTICE,
			      struct coop_notice);
	*copy = *notice;
	coop_target_init(&copy->ref.target, view, &m->watch->key.file,
			 vertex == host ? COOP_NO_VERTEX : vertex, group);
	copy->ref.target.level = cpu_to_le16(child->level);
	if (!m->update)
		copy->change.flags &= ~cpu_to_le32(COOP_UPDATE);
	coop_update_attach(m->update, &child->call.msg);
	child->call.patience = coop_lease_time(m->node);
	child->call.done = child_answered;
	child->call.context = m;
	coop_count(m->node, COOP_NOTICES_SENT, 1);
	trace_coopfs_multicast(coop_block_key(&m->watch->key.file, 0), group,
			       le16_to_cpu(notice->ref.target.from), vertex);
	coop_call(m->node->endpoint, &child->call);
}

/* While encryption is being turned on, a host may still have plain connections. */
static bool may_relay(const struct coop_view *view, u32 flags)
{
	return (flags & COOP_UPDATE) && (coop_view_protected(view) || !(flags & COOP_PROTECT));
}

void coop_multicast(struct coop_request *request, struct coop_view *view,
		    struct coop_watch *watch, unsigned long hold_until)
{
	const struct coop_notice *notice = (const void *)request->msg.body;
	/* This must not fail, or the subscribers would read stale bytes in a healthy cluster. */
	struct multicast *m = kzalloc(sizeof(*m), GFP_NOFS | __GFP_NOFAIL);
	struct child *child, *next;
	LIST_HEAD(children);

	refcount_set(&m->ref, 2);
	refcount_inc(&view->ref);
	m->node = request->owner;
	m->view = view;
	m->watch = watch;
	m->request = request;
	m->pending = 1;
	m->began = jiffies;
	m->answer_at = coop_later(m->began, hold_until);
	m->flags = notice->change.flags;
	INIT_DELAYED_WORK(&m->timer, timer_work);

	list_children(m, &children);
	if (!list_empty(&children) && may_relay(view, le32_to_cpu(m->flags)))
		m->update = coop_update_relay(m->node, view, request);
	list_for_each_entry_safe(child, next, &children, call.msg.link)
		notify_child(m, child, notice);
	queue_delayed_work(coop_net_wq, &m->timer,
			   coop_until(coop_later(hold_until, m->began + coop_lease_time(m->node))));
	count_down(m);
}

static void hold_work(struct work_struct *work)
{
	struct coop_request *request = container_of(work, struct coop_request, work);
	struct coop_node *node = request->owner;

	schedule_timeout_idle(coop_until(coop_earlier(READ_ONCE(node->unsure_until),
						      request->arrived + coop_lease_time(node))));
	coop_reply_empty(request, request->msg.status);
}

void coop_multicast_unwatched(struct coop_request *request, u16 status)
{
	struct coop_node *node = request->owner;

	/* No watch records this commit, so no later watch may claim a quiet time from before it. */
	WRITE_ONCE(node->tree_since, jiffies);
	request->msg.status = status;
	INIT_WORK(&request->work, hold_work);
	queue_work(coop_rescue_wq, &request->work);
}

void coop_serve_relay(struct coop_request *request, struct coop_view *view)
{
	const struct coop_notice *notice = coop_request_body(request);
	struct coop_node *node = request->owner;
	unsigned long unsure_until = READ_ONCE(node->unsure_until);
	const struct coop_target *target = &notice->ref.target;
	u16 level = le16_to_cpu(target->level);
	struct coop_change change;
	struct coop_watch *watch;

	if (!coop_change_from_wire(&change, &notice->change))
		return coop_reply(request, COOP_MALFORMED);
	if (level == COOP_ROOT_LEVEL)
		return coop_reply(request, COOP_MALFORMED);
	/* Without a watch there is nobody to notify, unless subscriptions may have been lost. */
	watch = coop_watch_get(node, &target->file, level, coop_until(unsure_until));
	if (watch)
		coop_multicast(request, view, watch, unsure_until);
	else if (coop_until(unsure_until))
		coop_multicast_unwatched(request, COOP_OK);
	else
		coop_reply_empty(request, COOP_OK);
}

// SPDX-License-Identifier: GPL-2.0
/*
 * Making and answering GOSSIP calls. They have connections of their own and run on the transport's
 * workqueue, so that no other work can make a node look dead.
 */
#include <linux/uio.h>
#include <net/ipv6.h>

#include "members/state.h"

/* The members' changes are collected for this long before the view is made again. */
#define REGROUP_DELAY	(HZ / 10)
/* The time between rounds of calls to the addresses to join, in milliseconds. */
#define SEED_DELAY_MIN	1000
#define SEED_DELAY_MAX	4000
/* The longest that the work item sleeps, in milliseconds. */
#define SLEEP_MAX	60000
/* A restart explains a rumour or two that describe this node wrongly, but not this many. */
#define CONTRADICTIONS_MAX 4

static struct coop_gossip cursors_to_wire(const struct coop_cursors *c)
{
	return (struct coop_gossip){
		cpu_to_le32(c->epoch), cpu_to_le32(c->from), cpu_to_le32(c->end),
		cpu_to_le32(c->latest), cpu_to_le32(c->your_epoch), cpu_to_le32(c->heard)
	};
}

static struct coop_cursors cursors_from_wire(const struct coop_gossip *w)
{
	return (struct coop_cursors){
		le32_to_cpu(w->epoch), le32_to_cpu(w->from), le32_to_cpu(w->end),
		le32_to_cpu(w->latest), le32_to_cpu(w->your_epoch), le32_to_cpu(w->heard)
	};
}

void coop_gossip_wake(struct coop_members *members)
{
	mod_delayed_work(coop_net_wq, &members->gossip, 0);
}

static void hang_up(struct coop_exchange *exchange)
{
	if (!exchange->peer)
		return;
	coop_peer_retire(exchange->peer);
	coop_peer_put(exchange->peer);
	exchange->peer = NULL;
}

static void call_ended(struct coop_call *call)
{
	struct coop_exchange *exchange = container_of(call, struct coop_exchange, call);

	/* Pairs with has_ended(), which goes on to read the reply. */
	smp_store_release(&exchange->ended, true);
	coop_gossip_wake(exchange->members);
}

static bool has_ended(struct coop_exchange *exchange)
{
	/* Pairs with call_ended(). */
	return smp_load_acquire(&exchange->ended);
}

/* Call the member in @slot, or with COOP_NO_SLOT whoever is at @address. */
static bool start_call(struct coop_exchange *exchange, u16 slot, const struct in6_addr *address,
		       struct coop_cursors cursors)
{
	struct coop_members *members = exchange->members;
	u64 id = slot != COOP_NO_SLOT ? members->roster.entry[slot].id : 0;
	struct coop_rumours out = { .room = COOP_ATTACHMENT_MAX };
	struct coop_endpoint *endpoint = members->node->endpoint;
	struct coop_call *call = &exchange->call;
	size_t without_news;

	if (exchange->peer &&
	    (exchange->peer->id != id || !ipv6_addr_equal(&exchange->peer->address, address)))
		hang_up(exchange);
	if (!exchange->peer)
		exchange->peer = coop_contact_create(endpoint, id, address, members->config->port);
	out.bytes = exchange->peer ? kmalloc(out.room, GFP_NOFS | __GFP_NOWARN) : NULL;
	if (!out.bytes)
		return false;

	coop_rumours_add(&out, members, COOP_OWN_SLOT, true);
	/* The member must hear of a suspicion even if the other news does not fit. */
	if (id)
		coop_rumours_add(&out, members, slot, false);
	without_news = out.len;
	if (coop_rumours_add_news(&out, members, &cursors) != cursors.end) {
		out.len = without_news;
		cursors.from = cursors.end;
	}
	*coop_call_init(call, exchange->peer, COOP_GOSSIP, struct coop_gossip) =
		cursors_to_wire(&cursors);
	call->msg.attachment = out.bytes;
	call->msg.attachment_len = out.len;
	call->grow = true;
	call->done = call_ended;
	exchange->rumours = out.bytes;
	coop_count(members->node, COOP_GOSSIP_CALLS, 1);
	coop_call(endpoint, call);
	return true;
}

/* Take in the rumours of a reply. Returns false if there is no valid one. */
static bool hear_reply(struct coop_exchange *exchange)
{
	struct coop_call *call = &exchange->call;
	struct iov_iter iter;
	void *bytes;
	bool valid;

	if (!coop_call_reply(call, struct coop_gossip) || call->sink_len > COOP_RUMOURS_MAX)
		return false;
	bytes = kmalloc(call->sink_len, GFP_NOFS | __GFP_NOWARN);
	iov_iter_bvec(&iter, ITER_SOURCE, call->sink, call->nr_sink, call->sink_len);
	valid = bytes && copy_from_iter_full(bytes, call->sink_len, &iter) &&
		coop_rumours_hear(exchange->members, bytes, call->sink_len);
	kfree(bytes);
	return valid;
}

static void clean_up(struct coop_exchange *exchange)
{
	coop_call_free_sink(&exchange->call);
	kfree(exchange->rumours);
	exchange->rumours = NULL;
	exchange->ended = false;
}

static enum coop_silence silence_of(const struct coop_exchange *exchange)
{
	enum coop_echo echo = exchange->peer ? READ_ONCE(exchange->peer->echo) : COOP_ECHO_BUSY;
	enum coop_fault fault = exchange->call.fault;

	if (!fault && exchange->call.msg.status == COOP_UNSUPPORTED)
		return COOP_NO_GOSSIP;
	if (!fault || fault == COOP_FAULT_LOCAL || fault == COOP_FAULT_DRAINED ||
	    fault == COOP_FAULT_SLOW || echo == COOP_ECHO_BUSY)
		return COOP_INCONCLUSIVE;
	return echo == COOP_ECHO_REFUSED ? COOP_NOT_LISTENING : COOP_NO_RESPONSE;
}

static void finish_call(struct coop_members *members, struct coop_contact *contact,
			struct coop_exchange *exchange)
{
	struct coop_roster *roster = &members->roster;
	enum coop_silence how = silence_of(exchange);
	u32 before = roster->change;
	struct coop_cursors reply;

	/* A drained node will never answer, so it must not keep the place of one that would. */
	if (exchange->call.fault == COOP_FAULT_DRAINED && contact->slot != COOP_NO_SLOT &&
	    roster->entry[contact->slot].liveness == COOPFS_UNKNOWN)
		how = COOP_NOT_LISTENING;
	if (hear_reply(exchange)) {
		reply = cursors_from_wire((const void *)exchange->call.msg.body);
		coop_contact_replied(roster, contact, coop_now_ms(), &reply, before);
	} else {
		coop_contact_failed(roster, contact, coop_now_ms(), how);
		if (contact->slot != COOP_NO_SLOT && how <= COOP_NOT_LISTENING) {
			members->details[contact->slot].cause = exchange->call.fault;
			coop_count(members->node, COOP_SUSPICIONS, roster->change != before);
		}
	}
	clean_up(exchange);
}

static struct in6_addr address_of(const struct coop_members *members, u16 slot)
{
	u16 listed = coop_view_find(members->config, members->roster.entry[slot].id);
	const struct coop_profile *profile = coop_profile_of(members, slot);
	struct in6_addr address = {};

	if (listed != COOP_NO_VERTEX)
		return members->config->member[listed].address;
	if (profile)
		memcpy(&address, profile->address, sizeof(address));
	return address;
}

static void call_contact(struct coop_members *members, struct coop_contact *contact,
			 struct coop_exchange *exchange, u64 now)
{
	struct coop_cursors cursors;
	struct in6_addr address;

	if (contact->slot == COOP_NO_SLOT && !exchange->rumours)
		hang_up(exchange);
	if (exchange->rumours || !coop_contact_begin(&members->roster, contact, now, &cursors))
		return;
	address = address_of(members, contact->slot);
	if (!start_call(exchange, contact->slot, &address, cursors)) {
		coop_contact_failed(&members->roster, contact, now, COOP_INCONCLUSIVE);
		coop_gossip_wake(members);
	}
}

static bool is_live_address(const struct coop_members *members, const struct in6_addr *address)
{
	const struct coop_roster *roster = &members->roster;
	int i;

	for (i = 0; i < roster->nr; i++) {
		u16 slot = roster->by_id[i];
		struct in6_addr known = address_of(members, slot);

		if (ipv6_addr_equal(&known, address) &&
		    (slot == COOP_OWN_SLOT || roster->entry[slot].liveness == COOPFS_ALIVE))
			return true;
	}
	return false;
}

/*
 * A node that is alone calls the addresses to join in turn. Groups of nodes that have found only
 * each other must merge too, so the first node of each group does the same, less often.
 * Returns when to go on.
 */
static u64 call_seeds(struct coop_members *members, u64 now)
{
	const struct coop_view *config = members->config;
	const struct coop_roster *roster = &members->roster;
	struct coop_cursors cursors = {
		roster->epoch, roster->change, roster->change, roster->change
	};

	if (!config->nr_seeds || !roster->is_first || members->seed.rumours)
		return U64_MAX;
	if (now < members->seed_at)
		return members->seed_at;
	while (members->seeds_tried < config->nr_seeds) {
		/* The nodes start at different addresses, to spread the load. */
		u32 turn = roster->epoch / 2 + members->seed_turns++;
		const struct in6_addr *address = &config->seeds[turn % config->nr_seeds];

		members->seeds_tried++;
		if (!is_live_address(members, address) &&
		    start_call(&members->seed, COOP_NO_SLOT, address, cursors))
			return U64_MAX;
	}
	members->seeds_tried = 0;
	members->seed_delay = !roster->nr_alive ? SEED_DELAY_MIN :
			      min_t(u64, 2 * members->seed_delay, SEED_DELAY_MAX);
	members->seed_at = now + members->seed_delay;
	return members->seed_at;
}

static void gossip(struct coop_members *members)
{
	struct coop_roster *roster = &members->roster;
	unsigned long delay;
	u64 now, next;
	int i;

	for (i = 0; i < COOP_CONTACTS_MAX; i++)
		if (has_ended(&members->exchange[i]))
			finish_call(members, &roster->contact[i], &members->exchange[i]);
	if (has_ended(&members->seed)) {
		hear_reply(&members->seed);
		clean_up(&members->seed);
		hang_up(&members->seed);
	}

	if (roster->contradictions >= CONTRADICTIONS_MAX) {
		pr_warn_ratelimited("another node uses this node's name, %s\n",
				    coop_profile_of(members, COOP_OWN_SLOT)->text);
		roster->contradictions = 0;
	}

	now = coop_now_ms();
	next = coop_roster_tick(roster, now);
	for (i = 0; i < COOP_CONTACTS_MAX; i++)
		call_contact(members, &roster->contact[i], &members->exchange[i], now);
	next = min3(next, call_seeds(members, now), now + SLEEP_MAX);
	delay = msecs_to_jiffies(max(next, now + 1) - now);
	queue_delayed_work(coop_net_wq, &members->gossip, delay - delay / 8);
	if (roster->regroup || roster->verdicts)
		queue_delayed_work(coop_peer_wq, &members->regroup, REGROUP_DELAY);
}

static void gossip_work(struct work_struct *work)
{
	struct coop_members *members = container_of(work, struct coop_members, gossip.work);
	unsigned int nofs = coop_members_lock(members);

	if (members->config)
		gossip(members);
	coop_members_unlock(members, nofs);
}

/* Give a reply one folio for its rumours, as large as is needed and can be had. */
static bool alloc_reply(struct coop_msg *msg, struct coop_rumours *out, u32 nr_changes)
{
	gfp_t gfp = GFP_NOFS | __GFP_NOWARN;
	struct folio *folio = NULL;

	msg->data = kmalloc(sizeof(*msg->data), gfp);
	if (msg->data && nr_changes > PAGE_SIZE / 128)
		folio = folio_alloc(gfp | __GFP_NORETRY, get_order(COOP_RUMOURS_MAX));
	if (msg->data && !folio)
		folio = folio_alloc(gfp, 0);
	if (!folio)
		return false;
	bvec_set_folio(&msg->data[msg->nr_data++], folio, 0, 0);
	*out = (struct coop_rumours){
		.bytes = folio_address(folio),
		.room = min_t(size_t, folio_size(folio), COOP_RUMOURS_MAX),
	};
	return true;
}

static u16 answer(struct coop_members *members, struct coop_request *request)
{
	struct coop_cursors cursors = cursors_from_wire(coop_request_body(request));
	struct coop_msg *msg = &request->msg;
	struct coop_rumours out;
	u16 caller;

	/* The transport drops an attachment if it is short of memory. */
	if (!members->config || !msg->attachment_len)
		return COOP_LATE;
	if (!coop_rumours_hear(members, msg->attachment, msg->attachment_len))
		return COOP_MALFORMED;
	/* A neighbour that has just announced itself needs a contact for its cursors. */
	coop_roster_review(&members->roster, coop_now_ms());
	cursors = coop_roster_called(&members->roster, coop_now_ms(), request->sender, &cursors);
	coop_gossip_wake(members);
	if (!alloc_reply(msg, &out, cursors.end - cursors.from))
		return COOP_LATE;
	coop_rumours_add(&out, members, COOP_OWN_SLOT, true);
	/* The news omits a dismissed member, which needs its old serial number after a restart. */
	caller = coop_roster_find(&members->roster, request->sender);
	if (caller != COOP_NO_SLOT && members->details[caller].dismissed)
		coop_rumours_add(&out, members, caller, false);
	cursors.end = coop_rumours_add_news(&out, members, &cursors);
	*coop_body_init(msg, struct coop_gossip) = cursors_to_wire(&cursors);
	msg->data[0].bv_len = out.len;
	msg->data_len = out.len;
	return COOP_OK;
}

void coop_serve_gossip(struct coop_request *request, struct coop_view *view)
{
	struct coop_members *members = ((struct coop_node *)request->owner)->members;
	unsigned int nofs = coop_members_lock(members);
	u16 status = answer(members, request);

	coop_members_unlock(members, nofs);
	coop_reply(request, status);
}

void coop_members_heard_from(struct coop_members *members, const struct coop_view *view, u64 id)
{
	u16 node = coop_view_find(view, id);
	struct coop_peer *peer = node != COOP_NO_VERTEX ? coop_view_peer(view, node) : NULL;
	enum coop_fault verdict = peer ? READ_ONCE(peer->verdict) : COOP_FAULT_NONE;

	if (!verdict || verdict == COOP_FAULT_DRAINED)
		return;
	guard(mutex)(&members->lock);
	if (!members->config)
		return;
	coop_roster_try(&members->roster, coop_now_ms(), id);
	coop_gossip_wake(members);
}

void coop_gossip_restart(struct coop_members *members, bool all)
{
	int i;

	for (i = 0; all && i < COOP_CONTACTS_MAX; i++)
		hang_up(&members->exchange[i]);
	hang_up(&members->seed);
	members->seeds_tried = 0;
	members->seed_at = 0;
	members->seed_delay = SEED_DELAY_MIN;
}

void coop_gossip_init(struct coop_members *members)
{
	int i;

	INIT_DELAYED_WORK(&members->gossip, gossip_work);
	for (i = 0; i < COOP_CONTACTS_MAX; i++)
		members->exchange[i].members = members;
	members->seed.members = members;
}

void coop_gossip_destroy(struct coop_members *members)
{
	int i;

	cancel_delayed_work_sync(&members->gossip);
	for (i = 0; i < COOP_CONTACTS_MAX; i++)
		clean_up(&members->exchange[i]);
	clean_up(&members->seed);
}

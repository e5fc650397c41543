// SPDX-License-Identifier: GPL-2.0
/*
 * Runs the rosters of kmod/core on every node, in the way that kmod/members/gossip.c does. The
 * clock counts milliseconds here, and a message takes one.
 */
#include <stdlib.h>

#include "cluster/messages.h"
#include "core/roster.h"
#include "idle.h"
#include "timed/clock.h"

/* A rumour with a profile, for a name of ordinary length. */
#define RUMOUR_BYTES	80
#define SECOND		1000ULL
#define PHASE		(60 * SECOND)

struct member {
	struct coop_roster roster;
	struct gossip *gossip;
	bool off;
	u64 wakes_at;
};

struct gossip {
	struct clock clock;
	struct member *member;
	u16 nr;
	u64 messages;
	u64 to_the_dead;
	u64 last_verdict;
};

/* A wake-up, or a call on its way to the callee or back. */
struct message {
	struct event event;
	struct member *caller;
	struct member *callee;
	struct coop_contact *contact;
	struct coop_cursors cursors;
	size_t nr;
	struct coop_rumour rumour[];
};

static struct message *new_message(struct member *caller, size_t room, void (*fire)(struct event *))
{
	struct message *message = g_malloc(sizeof(*message) + room * sizeof(message->rumour[0]));

	*message = (struct message){ .event.fire = fire, .caller = caller };
	return message;
}

/* Add the news that the cursors offer, up to a total of room. Returns the last change covered. */
static u32 add_news(struct message *message, const struct coop_roster *roster, size_t room)
{
	u16 slot = coop_roster_news(roster, message->cursors.from);

	for (; slot != COOP_NO_SLOT; slot = roster->entry[slot].newer) {
		if (message->nr == room)
			return roster->entry[slot].change - 1;
		message->rumour[message->nr++] = coop_roster_rumour(roster, slot);
	}
	return message->cursors.end;
}

static void hear(struct member *member, const struct message *message)
{
	for (size_t i = 0; i < message->nr; i++)
		coop_roster_hear(&member->roster, member->gossip->clock.now, &message->rumour[i]);
}

static void run(struct member *member);

static void wake(struct event *event)
{
	struct message *message = container_of(event, struct message, event);

	if (message->caller->wakes_at == message->caller->gossip->clock.now)
		run(message->caller);
	g_free(message);
}

static void reply_arrives(struct event *event)
{
	struct message *reply = container_of(event, struct message, event);
	struct member *caller = reply->caller;
	u64 now = caller->gossip->clock.now;
	u32 before = caller->roster.change;

	if (reply->nr && !caller->off) {
		hear(caller, reply);
		coop_contact_replied(&caller->roster, reply->contact, now, &reply->cursors, before);
	} else {
		coop_contact_failed(&caller->roster, reply->contact, now,
				    caller->off ? COOP_INCONCLUSIVE : COOP_NO_RESPONSE);
	}
	run(caller);
	g_free(reply);
}

static void call_arrives(struct event *event)
{
	struct message *call = container_of(event, struct message, event), *reply;
	size_t room = COOP_RUMOURS_MAX / RUMOUR_BYTES;
	struct member *callee = call->callee;
	struct coop_roster *roster = &callee->roster;
	struct gossip *gossip = callee->gossip;
	u64 now = gossip->clock.now;

	reply = new_message(call->caller, room, reply_arrives);
	reply->contact = call->contact;
	if (!callee->off) {
		hear(callee, call);
		coop_roster_review(roster, now);
		reply->cursors = coop_roster_called(roster, now, call->rumour[0].id, &call->cursors);
		reply->rumour[reply->nr++] = coop_roster_rumour(roster, COOP_OWN_SLOT);
		reply->cursors.end = add_news(reply, roster, room);
		gossip->messages++;
		run(callee);
	}
	gossip->to_the_dead += callee->off;
	clock_schedule(&gossip->clock, &reply->event, now + (callee->off ? roster->timeout : 1));
	g_free(call);
}

static void make_call(struct member *caller, struct coop_contact *contact,
		      const struct coop_cursors *cursors)
{
	size_t room = COOP_ATTACHMENT_MAX / RUMOUR_BYTES;
	struct message *call = new_message(caller, room, call_arrives);
	struct gossip *gossip = caller->gossip;

	call->callee = &gossip->member[caller->roster.entry[contact->slot].about - 1];
	call->contact = contact;
	call->cursors = *cursors;
	call->rumour[call->nr++] = coop_roster_rumour(&caller->roster, COOP_OWN_SLOT);
	call->rumour[call->nr++] = coop_roster_rumour(&caller->roster, contact->slot);
	if (add_news(call, &caller->roster, room) != cursors->end) {
		call->nr = 2;
		call->cursors.from = cursors->end;
	}
	gossip->messages++;
	clock_schedule(&gossip->clock, &call->event, gossip->clock.now + 1);
}

static void run(struct member *member)
{
	struct coop_roster *roster = &member->roster;
	struct clock *clock = &member->gossip->clock;
	struct coop_cursors cursors;
	u64 next;

	if (member->off)
		return;
	next = MIN(coop_roster_tick(roster, clock->now), clock->now + PHASE);
	for (int i = 0; i < COOP_CONTACTS_MAX; i++)
		if (coop_contact_begin(roster, &roster->contact[i], clock->now, &cursors))
			make_call(member, &roster->contact[i], &cursors);
	if (roster->verdicts)
		member->gossip->last_verdict = clock->now;
	roster->verdicts = false;
	if (member->wakes_at <= clock->now || next < member->wakes_at) {
		member->wakes_at = MAX(next, clock->now + 1);
		clock_schedule(clock, &new_message(member, 0, wake)->event, member->wakes_at);
	}
}

static void run_for(struct gossip *gossip, u64 time)
{
	u64 end = gossip->clock.now + time;

	gossip->messages = 0;
	gossip->to_the_dead = 0;
	while (gossip->clock.count && gossip->clock.heap[0].time <= end) {
		struct event *event = clock_next(&gossip->clock);

		event->fire(event);
	}
	gossip->clock.now = end;
}

static int by_value(const void *left, const void *right)
{
	return COMPARE(*(const u64 *)left, *(const u64 *)right);
}

/* Every node starts out knowing all the others. A member's description is its index plus 1. */
static void start(struct gossip *gossip, const struct cluster *cluster, GRand *random)
{
	u64 *id = g_memdup2(cluster->id, gossip->nr * sizeof(*id));

	qsort(id, gossip->nr, sizeof(*id), by_value);
	for (u16 i = 0; i < gossip->nr; i++) {
		struct member *member = &gossip->member[i];
		struct coop_roster *roster = &member->roster;

		member->gossip = gossip;
		*roster = (struct coop_roster){
			.entry = zeroed(gossip->nr, sizeof(*roster->entry)),
			.by_id = zeroed(gossip->nr, sizeof(*roster->by_id)),
			.capacity = gossip->nr, .epoch = 1, .timeout = cluster->config.timeout_ms,
			.forget = COOPFS_FORGET_MAX_MS,
		};
		coop_roster_start(roster, 0, id[i]);
		coop_roster_claim(roster, COOPFS_ALIVE, i + 1);
		for (u16 other = 0; other < gossip->nr; other++)
			coop_roster_hear(roster, 0,
					 &(struct coop_rumour){ id[other], 1, other + 1, COOPFS_ALIVE });
		member->wakes_at = g_rand_int_range(random, 0, SECOND);
		clock_schedule(&gossip->clock, &new_message(member, 0, wake)->event,
			       member->wakes_at);
	}
	g_free(id);
}

/* Return the seconds from since to the last change of mind. Every node must be right by now. */
static double settled_after(const struct gossip *gossip, u64 since)
{
	for (const struct member *m = gossip->member; m < gossip->member + gossip->nr; m++)
		for (u16 slot = 0; !m->off && slot < gossip->nr; slot++)
			if (m->roster.entry[slot].liveness !=
			    (gossip->member[m->roster.entry[slot].about - 1].off ? COOPFS_DEAD :
										   COOPFS_ALIVE))
				die("the gossip has not settled within a minute");
	return gossip->last_verdict > since ? (double)(gossip->last_verdict - since) / SECOND : 0;
}

void idle_gossip(struct row *row, const struct cluster *cluster, u64 seed)
{
	struct gossip gossip = { .nr = cluster->tree.nr_nodes };
	GRand *random = g_rand_new_with_seed(seed);
	u64 began;

	gossip.member = zeroed(gossip.nr, sizeof(*gossip.member));
	start(&gossip, cluster, random);
	run_for(&gossip, 10 * SECOND + g_rand_int_range(random, 0, 3 * SECOND));
	run_for(&gossip, PHASE);
	row->number[COL_GOSSIP] = (double)gossip.messages / gossip.nr * SECOND / PHASE;

	began = gossip.clock.now;
	for (u16 left = gossip.nr / 3; left;) {
		struct member *member = &gossip.member[g_rand_int_range(random, 0, gossip.nr)];

		left -= !member->off;
		member->off = true;
	}
	run_for(&gossip, PHASE);
	row->number[COL_DEAD_AFTER] = settled_after(&gossip, began);
	run_for(&gossip, PHASE);
	row->number[COL_TO_THE_DEAD] = (double)gossip.to_the_dead;

	began = gossip.clock.now;
	for (struct member *member = gossip.member; member < gossip.member + gossip.nr; member++) {
		member->off = false;
		run(member);
	}
	run_for(&gossip, PHASE);
	row->number[COL_BACK_AFTER] = settled_after(&gossip, began);

	for (struct event *event; (event = clock_next(&gossip.clock));)
		g_free(event);
	for (u16 i = 0; i < gossip.nr; i++) {
		free(gossip.member[i].roster.entry);
		free(gossip.member[i].roster.by_id);
	}
	free(gossip.member);
	clock_free(&gossip.clock);
	g_rand_free(random);
}

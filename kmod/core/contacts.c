// SPDX-License-Identifier: GPL-2.0
/* Choosing the members that a node gossips with, and deciding when it calls each of them. */
#include "core/hash.h"
#include "core/roster.h"

/* News is collected for this long before it is passed on. */
#define NEWS_DELAY		100
/* The time between tries of a dead member. It grows only where most members are alive. */
#define PROBE_DELAY_MIN		2000
#define PROBE_DELAY_MAX		60000
/* The nodes of a cluster start at about the same time, but up to this far apart. */
#define START_SPREAD		30000
/*
 * A member that has refuted this many of a node's suspicions in a row is out of reach for that node
 * alone. The node then takes other neighbours for a while.
 */
#define ACCUSATIONS_MAX		2
#define SHUN_TIME		60000

static u64 earlier(u64 a, u64 b)
{
	return a < b ? a : b;
}

static struct coop_contact *find_contact(struct coop_roster *roster, u16 slot)
{
	struct coop_contact *contact;

	for (contact = roster->contact; contact < roster->contact + COOP_CONTACTS_MAX; contact++)
		if (contact->slot == slot && (slot != COOP_NO_SLOT || !contact->calling))
			return contact;
	return NULL;
}

/* A new contact is due at once. Returns NULL if there is no room. */
static struct coop_contact *open_contact(struct coop_roster *roster, u16 slot)
{
	struct coop_contact *contact = find_contact(roster, slot);

	if (contact)
		return contact;
	contact = find_contact(roster, COOP_NO_SLOT);
	if (contact)
		*contact = (struct coop_contact){ .slot = slot };
	return contact;
}

static bool gossips(const struct coop_roster_entry *entry)
{
	return entry->liveness == COOPFS_ALIVE && entry->about;
}

/* A listed node that has drained may come back with release 0.1.0, which cannot announce that. */
static bool may_be_probed(const struct coop_roster_entry *entry)
{
	return !entry->no_calls && coop_is_away(entry->liveness) &&
	       (entry->liveness == COOPFS_DEAD || entry->listed);
}

static bool may_be_neighbour(struct coop_roster *roster, const struct coop_roster_entry *entry,
			     u64 now)
{
	if (entry->no_calls || !(gossips(entry) || entry->liveness == COOPFS_UNKNOWN))
		return false;
	if (entry->accusations < ACCUSATIONS_MAX || now >= entry->since + SHUN_TIME)
		return true;
	roster->review_at = earlier(roster->review_at, entry->since + SHUN_TIME);
	return false;
}

/* The nearest member so far in one direction on one ring. */
struct side {
	u64 distance;
	u16 slot;
};

static void consider(struct side *side, u16 slot, u64 distance)
{
	if (side->slot == COOP_OWN_SLOT || distance < side->distance)
		*side = (struct side){ distance, slot };
}

static void choose_neighbours(struct coop_roster *roster, u64 now)
{
	u64 self = roster->entry[COOP_OWN_SLOT].id;
	struct side sides[2 * COOP_RINGS] = {};
	struct coop_contact *contact;
	int i, ring;

	for (i = 0; i < roster->nr; i++) {
		u16 slot = roster->by_id[i];

		if (slot == COOP_OWN_SLOT || !may_be_neighbour(roster, &roster->entry[slot], now))
			continue;
		for (ring = 0; ring < COOP_RINGS; ring++) {
			u64 ahead = coop_mix(roster->entry[slot].id, ring) - coop_mix(self, ring);

			consider(&sides[ring], slot, ahead);
			consider(&sides[COOP_RINGS + ring], slot, -ahead);
		}
	}
	for (i = 0; i < COOP_CONTACTS_MAX; i++)
		roster->contact[i].neighbour = false;
	for (i = 0; i < 2 * COOP_RINGS && sides[i].slot != COOP_OWN_SLOT; i++) {
		contact = open_contact(roster, sides[i].slot);
		if (contact)
			contact->neighbour = true;
		else
			roster->review_at = earlier(roster->review_at, now + roster->timeout / 4);
	}
}

static void count_members(struct coop_roster *roster, u64 now)
{
	u16 nr_dead = roster->nr_dead;
	int i;

	roster->nr_alive = 0;
	roster->nr_dead = 0;
	for (i = 0; i < roster->nr; i++) {
		const struct coop_roster_entry *entry = &roster->entry[roster->by_id[i]];

		if (roster->by_id[i] == COOP_OWN_SLOT)
			roster->is_first = !roster->nr_alive;
		else if (!entry->no_calls && gossips(entry))
			roster->nr_alive++;
		else if (may_be_probed(entry))
			roster->nr_dead++;
	}
	if (roster->nr_dead > nr_dead) {
		roster->probe_delay = PROBE_DELAY_MIN;
		roster->probe_at = earlier(roster->probe_at, now + PROBE_DELAY_MIN);
	}
}

/*
 * The dead take turns. But if this node has been cut off, those that died last are the likeliest to
 * answer, so every other turn goes to one of them.
 */
static u16 pick_dead(struct coop_roster *roster)
{
	u32 nth = roster->nr_probes / 2 % roster->nr_dead;
	u16 slot;

	if (roster->nr_probes++ % 2)
		nth %= 2 * COOP_RINGS;
	for (slot = roster->newest; slot != COOP_NO_SLOT; slot = roster->entry[slot].older)
		if (slot != COOP_OWN_SLOT && may_be_probed(&roster->entry[slot]) && !nth--)
			break;
	return slot;
}

/* Of two sides of a partition, at least one is no majority, and that one keeps trying often. */
static void probe_dead(struct coop_roster *roster, u64 now)
{
	u16 slot = pick_dead(roster);

	if (slot != COOP_NO_SLOT)
		open_contact(roster, slot);
	roster->probe_at = now + roster->probe_delay;
	roster->probe_delay = roster->nr_alive < roster->nr_dead ?
			      PROBE_DELAY_MIN : earlier(2 * roster->probe_delay, PROBE_DELAY_MAX);
}

/* A former neighbour is called for as long as it is suspected, so that it hears of that. */
static void close_contacts(struct coop_roster *roster)
{
	struct coop_contact *contact;

	for (contact = roster->contact; contact < roster->contact + COOP_CONTACTS_MAX; contact++)
		if (contact->slot != COOP_NO_SLOT && !contact->neighbour && !contact->calling &&
		    roster->entry[contact->slot].liveness != COOPFS_SUSPECTED)
			contact->slot = COOP_NO_SLOT;
}

static u64 next_call(const struct coop_roster *roster, const struct coop_contact *contact)
{
	if (contact->slot == COOP_NO_SLOT || contact->calling)
		return ~0ULL;
	if (contact->synced == roster->change || contact->failing)
		return contact->due;
	return earlier(contact->due, roster->news_at);
}

void coop_roster_review(struct coop_roster *roster, u64 now)
{
	if (now < roster->review_at)
		return;
	roster->review_at = coop_roster_expire(roster, now);
	count_members(roster, now);
	choose_neighbours(roster, now);
}

u64 coop_roster_tick(struct coop_roster *roster, u64 now)
{
	u64 next;
	int i;

	coop_roster_review(roster, now);
	close_contacts(roster);
	if (roster->to_try) {
		u16 slot = coop_roster_find(roster, roster->to_try);

		roster->to_try = 0;
		if (slot != COOP_NO_SLOT && roster->entry[slot].liveness == COOPFS_DEAD)
			open_contact(roster, slot);
	}
	next = roster->review_at;
	if (roster->is_first && roster->nr_dead) {
		if (now >= roster->probe_at)
			probe_dead(roster, now);
		next = earlier(next, roster->probe_at);
	}
	for (i = 0; i < COOP_CONTACTS_MAX; i++) {
		u64 due = next_call(roster, &roster->contact[i]);

		/* The calls that are due now all count as one round. */
		if (due <= now)
			roster->contact[i].due = now;
		else
			next = earlier(next, due);
	}
	return next;
}

void coop_roster_try(struct coop_roster *roster, u64 now, u64 id)
{
	if (now < roster->try_at)
		return;
	roster->to_try = id;
	roster->try_at = now + roster->timeout / 4;
}

void coop_roster_reconsider(struct coop_roster *roster, u64 now)
{
	int i;

	roster->review_at = 0;
	roster->probe_at = now;
	roster->probe_delay = PROBE_DELAY_MIN;
	for (i = 0; i < roster->nr; i++)
		roster->entry[roster->by_id[i]].accusations = 0;
	for (i = 0; i < COOP_CONTACTS_MAX; i++)
		roster->contact[i].due = now;
}

bool coop_contact_begin(struct coop_roster *roster, struct coop_contact *contact, u64 now,
			struct coop_cursors *cursors)
{
	if (contact->slot == COOP_NO_SLOT || contact->calling || contact->due > now)
		return false;
	*cursors = (struct coop_cursors){
		roster->epoch, contact->told, roster->change, roster->change, contact->epoch,
		contact->heard
	};
	if (contact->synced != roster->change)
		roster->news_at = now + NEWS_DELAY;
	contact->calling = true;
	contact->told = roster->change;
	contact->synced = roster->change;
	return true;
}

/* If some of the member's news is missing, the next call fetches it at once. */
static void heard_from(const struct coop_roster *roster, struct coop_contact *contact,
		       const struct coop_cursors *theirs, u64 now)
{
	/* One of the two waits longer, so that only the other keeps calling. */
	bool waits = roster->entry[contact->slot].id < roster->entry[COOP_OWN_SLOT].id;
	u64 pause = roster->timeout + roster->timeout / (waits ? 2 : 4);

	if (contact->epoch != theirs->epoch) {
		contact->epoch = theirs->epoch;
		contact->heard = 0;
	}
	if (theirs->from <= contact->heard && theirs->end > contact->heard)
		contact->heard = theirs->end;
	contact->failing = false;
	contact->due = contact->heard < theirs->latest ? now : now + pause;
}

void coop_contact_replied(struct coop_roster *roster, struct coop_contact *contact, u64 now,
			  const struct coop_cursors *reply, u32 before)
{
	u32 heard = contact->heard;

	contact->calling = false;
	if (contact->slot == COOP_NO_SLOT)
		return;
	roster->entry[contact->slot].accusations = 0;
	heard_from(roster, contact, reply, now);
	/* A member that has more news, but sends none of it, must not keep this node busy. */
	if (contact->due == now && contact->heard == heard)
		contact->due += NEWS_DELAY;
	/* What the member has just said is no news to it, but a refutation is. */
	if (contact->synced == before && roster->entry[COOP_OWN_SLOT].change <= before)
		contact->synced = roster->change;
}

void coop_contact_failed(struct coop_roster *roster, struct coop_contact *contact, u64 now,
			 enum coop_silence how)
{
	struct coop_roster_entry *entry;
	struct coop_rumour rumour;

	contact->calling = false;
	if (contact->slot == COOP_NO_SLOT)
		return;
	contact->failing = true;
	contact->due = now + roster->timeout / 2;
	entry = &roster->entry[contact->slot];
	rumour = coop_roster_rumour(roster, contact->slot);
	if (how == COOP_NO_GOSSIP) {
		/* It cannot speak for itself. */
		rumour = (struct coop_rumour){ entry->id, entry->serial + 1, 0, COOPFS_ALIVE };
		coop_roster_hear(roster, now, &rumour);
		return;
	}
	if (how == COOP_INCONCLUSIVE)
		return;
	if (how == COOP_NOT_LISTENING && entry->liveness == COOPFS_UNKNOWN &&
	    now < roster->began + START_SPREAD) {
		/* It will announce itself when it starts. Meanwhile, look for one that has. */
		entry->accusations = ACCUSATIONS_MAX;
		entry->since = now;
		roster->review_at = 0;
		return;
	}
	rumour.liveness = COOPFS_SUSPECTED;
	if (coop_roster_hear(roster, now, &rumour) != COOP_NO_SLOT &&
	    entry->accusations < ACCUSATIONS_MAX)
		entry->accusations++;
}

struct coop_cursors coop_roster_called(struct coop_roster *roster, u64 now, u64 caller,
				       const struct coop_cursors *request)
{
	u16 slot = coop_roster_find(roster, caller);
	struct coop_contact *contact = slot != COOP_NO_SLOT ? find_contact(roster, slot) : NULL;

	if (contact) {
		heard_from(roster, contact, request, now);
		contact->told = roster->change;
		contact->synced = roster->change;
	}
	return (struct coop_cursors){
		.epoch = roster->epoch,
		.from = request->your_epoch == roster->epoch ? request->heard : 0,
		.end = roster->change, .latest = roster->change,
	};
}

// SPDX-License-Identifier: GPL-2.0
/* Keeping a roster's entries: finding them, and changing them by rumours and by time. */
#include <linux/string.h>

#include "core/roster.h"

/* The index in @roster->by_id at which @id is, or belongs. */
static u16 position(const struct coop_roster *roster, u64 id)
{
	u16 low = 0, high = roster->nr;

	while (low < high) {
		u16 middle = (low + high) / 2;

		if (roster->entry[roster->by_id[middle]].id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

u16 coop_roster_find(const struct coop_roster *roster, u64 id)
{
	u16 at = position(roster, id);

	return at < roster->nr && roster->entry[roster->by_id[at]].id == id ? roster->by_id[at] :
									      COOP_NO_SLOT;
}

u16 coop_roster_add(struct coop_roster *roster, u64 id)
{
	u16 at = position(roster, id), slot = roster->nr;

	if (roster->nr == roster->capacity)
		return COOP_NO_SLOT;
	while (roster->entry[slot].id)
		slot--;
	roster->entry[slot] = (struct coop_roster_entry){ .id = id };
	memmove(&roster->by_id[at + 1], &roster->by_id[at], (roster->nr - at) * sizeof(u16));
	roster->nr++;
	roster->by_id[at] = slot;
	roster->review_at = 0;
	return slot;
}

static void unlink_change(struct coop_roster *roster, u16 slot)
{
	struct coop_roster_entry *entry = &roster->entry[slot];

	if (!entry->change)
		return;
	if (entry->older != COOP_NO_SLOT)
		roster->entry[entry->older].newer = entry->newer;
	if (entry->newer != COOP_NO_SLOT)
		roster->entry[entry->newer].older = entry->older;
	else
		roster->newest = entry->older;
}

static void record_change(struct coop_roster *roster, u16 slot)
{
	struct coop_roster_entry *entry = &roster->entry[slot];

	unlink_change(roster, slot);
	entry->change = ++roster->change;
	entry->older = roster->newest;
	entry->newer = COOP_NO_SLOT;
	if (roster->newest != COOP_NO_SLOT)
		roster->entry[roster->newest].newer = slot;
	roster->newest = slot;
	roster->review_at = 0;
}

void coop_roster_remove(struct coop_roster *roster, u16 slot)
{
	u16 i, at = position(roster, roster->entry[slot].id);

	roster->nr--;
	memmove(&roster->by_id[at], &roster->by_id[at + 1], (roster->nr - at) * sizeof(u16));
	unlink_change(roster, slot);
	roster->entry[slot] = (struct coop_roster_entry){};
	for (i = 0; i < COOP_CONTACTS_MAX; i++)
		if (roster->contact[i].slot == slot)
			roster->contact[i].slot = COOP_NO_SLOT;
	roster->review_at = 0;
}

void coop_roster_start(struct coop_roster *roster, u64 now, u64 self)
{
	int i;

	roster->began = now;
	roster->newest = COOP_NO_SLOT;
	for (i = 0; i < COOP_CONTACTS_MAX; i++)
		roster->contact[i].slot = COOP_NO_SLOT;
	coop_roster_add(roster, self);
}

void coop_roster_claim(struct coop_roster *roster, u8 liveness, u32 about)
{
	struct coop_roster_entry *own = &roster->entry[COOP_OWN_SLOT];

	if (own->liveness == liveness && own->about == about)
		return;
	own->serial++;
	own->liveness = liveness;
	own->about = about;
	record_change(roster, COOP_OWN_SLOT);
}

/* Death is each node's own conclusion from a suspicion, so the two count the same in a rumour. */
static u8 rank(u8 liveness)
{
	return liveness == COOPFS_DEAD ? COOPFS_SUSPECTED : liveness;
}

static bool is_news(const struct coop_rumour *rumour, const struct coop_roster_entry *entry)
{
	if (entry->liveness == COOPFS_UNKNOWN)
		return true;
	if (rumour->serial != entry->serial)
		return (s32)(rumour->serial - entry->serial) > 0;
	if (rank(rumour->liveness) != rank(entry->liveness))
		return rank(rumour->liveness) > rank(entry->liveness);
	return rumour->about > entry->about;
}

/* After a restart, the rumour may also be one that this node spread in its earlier life. */
static void refute(struct coop_roster *roster, const struct coop_rumour *rumour)
{
	struct coop_roster_entry *own = &roster->entry[COOP_OWN_SLOT];

	own->serial = rumour->serial;
	if (rumour->liveness == own->liveness && rumour->about == own->about)
		return;
	if (rumour->liveness == COOPFS_ALIVE && rumour->about && rumour->about != own->about)
		roster->contradictions++;
	own->serial++;
	record_change(roster, COOP_OWN_SLOT);
}

static void set_liveness(struct coop_roster *roster, struct coop_roster_entry *entry, u64 now,
			 u8 liveness)
{
	if (liveness == entry->liveness)
		return;
	roster->verdicts |= coop_is_away(liveness) || coop_is_away(entry->liveness);
	if (coop_is_away(liveness) || entry->liveness == COOPFS_UNKNOWN)
		entry->accusations = 0;
	entry->liveness = liveness;
	entry->since = now;
}

/*
 * A node that has been cut off thinks that all others are dead. So a member that was alive is only
 * suspected, whatever the rumour says, and has the time to refute it.
 */
static u8 conclusion(const struct coop_roster_entry *entry, u8 rumoured)
{
	if (rank(rumoured) != COOPFS_SUSPECTED || entry->liveness == COOPFS_UNKNOWN)
		return rumoured;
	return coop_is_away(entry->liveness) ? COOPFS_DEAD : COOPFS_SUSPECTED;
}

u16 coop_roster_hear(struct coop_roster *roster, u64 now, const struct coop_rumour *rumour)
{
	u16 slot = coop_roster_find(roster, rumour->id);
	struct coop_roster_entry *entry;

	/* Only a sign of life adds a member, or one that has been forgotten would come back. */
	if (slot == COOP_NO_SLOT && rumour->liveness == COOPFS_ALIVE && rumour->about)
		slot = coop_roster_add(roster, rumour->id);
	if (slot == COOP_NO_SLOT || rumour->liveness == COOPFS_UNKNOWN)
		return COOP_NO_SLOT;
	entry = &roster->entry[slot];
	if (!is_news(rumour, entry)) {
		/* The member may have restarted, and must hear the old rumour to refute it. */
		if (rumour->liveness == COOPFS_ALIVE && coop_is_away(entry->liveness))
			record_change(roster, slot);
		return COOP_NO_SLOT;
	}
	if (slot == COOP_OWN_SLOT) {
		refute(roster, rumour);
		return COOP_NO_SLOT;
	}
	/* This suspicion is a new one, and the member has refuted the last. */
	if (entry->liveness == COOPFS_SUSPECTED && entry->serial != rumour->serial)
		entry->since = now;
	roster->regroup |= !entry->listed && entry->about != rumour->about;
	entry->serial = rumour->serial;
	entry->about = rumour->about;
	set_liveness(roster, entry, now, conclusion(entry, rumour->liveness));
	record_change(roster, slot);
	return slot;
}

u16 coop_roster_news(const struct coop_roster *roster, u32 change)
{
	u16 slot, first = COOP_NO_SLOT;

	for (slot = roster->newest; slot != COOP_NO_SLOT && roster->entry[slot].change > change;
	     slot = roster->entry[slot].older)
		first = slot;
	return first;
}

u64 coop_roster_expire(struct coop_roster *roster, u64 now)
{
	u64 next = ~0ULL;
	int i;

	for (i = roster->nr - 1; i >= 0; i--) {
		u16 slot = roster->by_id[i];
		struct coop_roster_entry *entry = &roster->entry[slot];
		u64 due = ~0ULL;

		if (entry->liveness == COOPFS_SUSPECTED && now >= entry->since + roster->timeout)
			set_liveness(roster, entry, now, COOPFS_DEAD);
		if (entry->liveness == COOPFS_SUSPECTED)
			due = entry->since + roster->timeout;
		else if (coop_is_away(entry->liveness) && !entry->listed && slot != COOP_OWN_SLOT)
			due = entry->since + roster->forget;
		if (due <= now) {
			coop_roster_remove(roster, slot);
			roster->regroup = true;
		} else if (due < next) {
			next = due;
		}
	}
	return next;
}

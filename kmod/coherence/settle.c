// SPDX-License-Identifier: GPL-2.0
/*
 * Waiting for a new version of a file to settle; see coop_version_settled().
 *
 * Bytes that are read before then cannot be shared, and are dropped afterwards. For a large file, a
 * wait of under a second is cheaper than having every node read from the server twice.
 */
#include "coherence/check.h"

/* No reader waits for a smaller file. */
#define FILE_MIN	SZ_4M
/* A reader that has wanted less than this may be looking only at the file's header or its end. */
#define WANTED_MIN	SZ_128K
/* If a wait has not helped, the file is still being written, and nobody waits for this long. */
#define RESTLESS_TIME	(30 * HZ)
/* A check rounds its times down by up to this many jiffies. */
#define SLACK		3

/* Returns the jiffies until a check can find the version settled. */
static unsigned long time_to_settle(struct coop_object *obj)
{
	s64 needed, by_clock;

	guard(spinlock)(&obj->lock);
	needed = coop_settle_time(&obj->state.version) + jiffies64_to_nsecs(SLACK);
	by_clock = max(obj->state.version.ctime, 0LL) - (ktime_get_real_ns() - needed);
	return min_t(unsigned long, nsecs_to_jiffies(clamp(by_clock, 0LL, needed)),
		     coop_until(obj->coherence.first_seen + nsecs_to_jiffies(needed)));
}

static bool is_being_written(struct coop_object *obj)
{
	return READ_ONCE(obj->dirty_end) || READ_ONCE(obj->state.commit) ||
	       coop_until(READ_ONCE(obj->coherence.restless_until));
}

static bool is_worth_waiting(struct coop_object *obj, size_t len)
{
	return i_size_read(&obj->inode) >= FILE_MIN &&
	       coop_object_cached(obj) + len >= WANTED_MIN && coop_object_has_peers(obj);
}

static int wait_and_check(struct coop_object *obj, struct coop_handle *handle, unsigned long left,
			  enum coop_check why)
{
	struct coop_version before = coop_object_version(obj), after;
	unsigned long began = jiffies;
	const struct cred *cred;
	int err;

	coop_count(coop_object_node(obj), COOP_SETTLE_WAITS, left > 0);
	while (left) {
		if (fatal_signal_pending(current))
			return -EINTR;
		left = schedule_timeout_killable(left);
	}
	cred = override_creds(handle->lower->f_cred);
	err = coop_check(obj, &handle->lower->f_path, why);
	revert_creds(cred);
	coop_job_waited(handle->job, COOP_WAITED_VERSION, jiffies - began);
	after = coop_object_version(obj);
	if (!err && (READ_ONCE(obj->state.provisional) || !coop_version_equal(&before, &after)))
		WRITE_ONCE(obj->coherence.restless_until, jiffies + RESTLESS_TIME);
	return err ?: coop_use(obj, handle);
}

int __coop_settle(struct coop_object *obj, struct coop_handle *handle, size_t len)
{
	/* A node that reads back what it has written, or has the file already, needs no peers. */
	if (is_being_written(obj) || coop_until(READ_ONCE(obj->coherence.last_commit) + HZ) ||
	    coop_object_cached(obj) >= i_size_read(&obj->inode) || !is_worth_waiting(obj, len))
		return 0;
	return wait_and_check(obj, handle, time_to_settle(obj), COOP_CHECK_SETTLE);
}

int coop_settle_exactly(struct coop_object *obj, struct coop_handle *handle, size_t len)
{
	unsigned long left;

	if (coop_object_exact(obj) || is_being_written(obj))
		return 0;
	left = time_to_settle(obj);
	if (left && !is_worth_waiting(obj, len))
		return 0;
	return wait_and_check(obj, handle, left, COOP_CHECK_EXACT);
}

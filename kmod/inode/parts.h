/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The parts of a struct coop_object, each of which belongs to one folder. They are defined here
 * because the object contains them. The object's lock guards a field unless its comment says
 * otherwise. Times are in jiffies.
 */
#ifndef COOP_INODE_PARTS_H
#define COOP_INODE_PARTS_H

#include <linux/mutex.h>
#include <linux/rwsem.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include "core/state.h"
#include "home/share.h"
#include "nfs/metadata.h"

/**
 * struct coop_object_memory - the file's share of the node's memory; see inode/blocks.h
 * @blocks: the records of the file's cached blocks, by index
 * @charged: the number of the file's pages when the node last counted them
 * @link: in the objects or unvisited list of struct coop_memory, while @blocks is not empty
 * @over_limit: the file's newest pages took the node past its limit; a hint, under no lock
 * @warmed: when a block of the file was last loaded on every node, or 0; likewise
 *
 * node->memory->mutex guards changes to the first three fields. They may be read without it.
 */
struct coop_object_memory {
	struct xarray blocks;
	long charged;
	struct list_head link;
	bool over_limit;
	unsigned long warmed;
};

/**
 * struct coop_object_read - the part that belongs to read/
 * @fetches: the fetches in flight, by block
 * @nr_fetches: the number of fetches and lease renewals that may hold a lower file open
 * @fetched: when a fetch last ended, or 0; may be read without the lock
 * @from_peer: when a fetch from a peer last succeeded, or 0; needs no lock
 * @unread: fetched bytes that no read() has consumed yet, which must not count as cache hits
 * @errors: counts the fetches that failed with an error; may be read without the lock
 * @error: the errno of the last such fetch
 * @refused: the address of that fetch's lower file if the server refused its credentials, or 0
 * @no_relabelled_until: until this time, relabelled pages are not accepted from peers
 * @contended_until: until this time, commits are assumed to come faster than a block is fetched
 * @short_version: a version for which the server returned fewer bytes than the version's size
 * @short_at: when the first short read of @short_version happened
 * @on_server: the time for which the server has kept fetches waiting; may be read without the lock
 * @arrived_server: when bytes last came from the server; likewise
 * @arrived_peer: when bytes last came from a peer; under no lock
 * @holder: the id of a peer that has written the file lately and has it cached, or 0
 * @scattered: a large read that does not follow the previous one has missed the cache
 * @swept: the page up to which coop_sweep() has read ahead
 * @company_until: until this time, other nodes are assumed to be reading the file too
 * @executed: the file has been mapped for execution
 *
 * The fields from @holder on are hints, under no lock.
 */
struct coop_object_read {
	struct xarray fetches;
	atomic_t nr_fetches;
	unsigned long fetched;
	unsigned long from_peer;
	atomic64_t unread;
	unsigned int errors;
	int error;
	unsigned long refused;
	unsigned long no_relabelled_until;
	unsigned long contended_until;
	struct coop_version short_version;
	unsigned long short_at;
	unsigned long on_server;
	unsigned long arrived_server;
	unsigned long arrived_peer;
	u64 holder;
	bool scattered;
	pgoff_t swept;
	unsigned long company_until;
	bool executed;
};

/**
 * struct coop_object_coherence - the part that belongs to coherence/, as does struct coop_lease
 * @writer_sem: held for reading to dirty a page, and for writing to change the write-back handle
 * @commit_mutex: allows one commit at a time
 * @check_mutex: allows one check at a time, so that the server's answers are applied in order
 * @last_commit: when this object's last commit ended; under @commit_mutex
 * @tick_debt: each wait for the server's clock moves this time on by a second; likewise
 * @streak: how many write-backs in a row have followed their predecessor at once; likewise
 * @folios_written: counts the folios whose write-back has begun; changes under @commit_mutex
 * @kept: the commit that is being kept open, or NULL; see coherence/keep.c. Changes likewise.
 * @last_flusher: the task that is in coop_flush_last(), or NULL; a hint, under no lock
 * @locks: counts the file locks that have been granted
 * @locks_checked: @locks when the last check that succeeded began; under @check_mutex
 * @restless_until: until this time, no reader waits for a version to settle; a hint, under no lock
 * @first_seen: when the object took its present version
 * @lower_notices: the value of state.notices when NFS last refreshed its attributes for us
 */
struct coop_object_coherence {
	struct rw_semaphore writer_sem;
	struct mutex commit_mutex;	/* see above */
	struct mutex check_mutex;	/* see above */
	unsigned long last_commit;
	unsigned long tick_debt;
	unsigned int streak;
	unsigned long folios_written;
	struct coop_kept *kept;
	struct task_struct *last_flusher;
	atomic_t locks;
	int locks_checked;
	unsigned long restless_until;
	unsigned long first_seen;
	unsigned long lower_notices;
};

/**
 * struct coop_confirmations - the numbered calls of coherence/confirm.c
 * @sent: the last call that has been begun
 * @ended: the highest call that has ended; may be read without the lock
 * @answered: the highest call that the server has answered
 * @version: that answer
 */
struct coop_confirmations {
	unsigned long sent;
	unsigned long ended;
	unsigned long answered;
	struct coop_version version;
};

/**
 * struct coop_direct_writes - the part that belongs to fs/direct_write.c
 * @queued: the asynchronous direct writes that have yet to be sent
 * @in_flight: how many have been sent and not answered
 * @joinable: the commit under way takes more writes, since none of its own has been answered yet
 * @busy: @work is queued or running, and holds a reference to the object
 * @work: makes the commits
 * @wait: @work waits here for a write to be queued or answered
 */
struct coop_direct_writes {
	struct list_head queued;
	unsigned int in_flight;
	bool joinable;
	bool busy;
	struct work_struct work;
	wait_queue_head_t wait;
};

/**
 * struct coop_lease - why an object's version may be trusted, and for how long
 * @end: until this time, reads need no check; may be read without the lock
 * @recent_until: after this time a system call needs a check despite the lease, because the NFS
 *	mount's options ask for fresher data; may be read without the lock
 * @asked: when the server was last asked for the version, by this node or by another
 * @own_asked: when this node last did so
 * @leads: this node is the one that asks the server for all; see core/renewal.h
 * @company: other nodes are subscribed too
 * @clock: the clock of the parent's host
 * @answered: the server's answer is the object's version, or leads to it by known commits
 * @subscribed: a subscription has succeeded at some time
 * @watched_since: this node is notified of every commit that ends after this time
 * @renewed: when the last successful subscription was sent
 * @watched_until: until this time, the node relies on the subscription without renewing it
 * @edge_until: until this time, the parent keeps the subscription
 */
struct coop_lease {
	unsigned long end;
	unsigned long recent_until;
	unsigned long asked;
	unsigned long own_asked;
	bool leads;
	bool company;
	struct coop_host_clock clock;
	bool answered;
	bool subscribed;
	unsigned long watched_since;
	unsigned long renewed;
	unsigned long watched_until;
	unsigned long edge_until;
};

/**
 * struct coop_object_renew - the renewals of a mapped file's lease; see coherence/renew.h
 * @running: a renewal is scheduled or under way, and holds a reference to the object
 * @touched: pages may have been mapped since @unmapped; may be read without the lock
 * @unmapped: when the pages were last unmapped, to see whether they are in use
 * @nr: the renewals since then
 * @extra: see coop_extra_renewals()
 * @work: starts a renewal
 * @expire: unmaps the file if the lease ends without a renewal
 */
struct coop_object_renew {
	bool running;
	bool touched;
	unsigned long unmapped;
	u32 nr;
	u32 extra;
	struct delayed_work work;
	struct delayed_work expire;
};

/**
 * struct coop_object_quasi - the file's quasi-copies; belongs to quasi/, as do the structs below
 * @mutex: allows one quasi open at a time
 * @opening: the number of opens that may have loaded a quasi-copy and not yet pinned it
 * @snapshot: the newest quasi-copy. Once it is set, it is never NULL again.
 * @reusable: a new open may use @snapshot, if @snapshot is within the open's bounds
 * @latest: the version after the last commit that the node has heard of since @snapshot
 * @tally: the bytes that other writers have changed, for both quasi-copies and stamps
 * @lower_seen: a version in NFS's cache that is known not to come from another client's write
 * @fills: counts the times that pages were filled with bytes that no load has verified
 * @verified: a version of which all cached pages came from a load that the server confirmed
 * @verified_fills: the value of @fills when @verified was set; a later fill voids @verified
 */
struct coop_object_quasi {
	struct mutex mutex;	/* see above */
	atomic_t opening;
	struct coop_snapshot *snapshot;
	bool reusable;
	struct coop_version latest;
	struct coop_tally tally;
	struct coop_version lower_seen;
	unsigned long fills;
	struct coop_version verified;
	unsigned long verified_fills;
};

/**
 * struct coop_stamp - the age of a cached answer from the server, in time, commits and bytes
 * @asked: the server gave the answer no earlier than this time, whichever node asked
 * @commits: the object's meta.commits at a time when the answer was current
 * @watched: the object's lease.watched_since at that time
 * @mark: the object's quasi.tally.total at that time
 */
struct coop_stamp {
	unsigned long asked;
	unsigned long commits;
	unsigned long watched;
	u64 mark;
};

/**
 * struct coop_cached_policy - a name's policy; guarded by the volume's cached_policy_lock
 * @generation: the node's generation for which @policy was computed, or 0 if it has not been
 * @policy: the policy that the rules give the name
 */
struct coop_cached_policy {
	unsigned long generation;
	struct coop_policy policy;
};

/**
 * struct coop_object_metadata - the cached metadata of a file or directory
 * @used: the file has been looked up or opened without NFS asking the server; under no lock
 * @has_attr: @attr is valid
 * @has_version: @version is valid
 * @commits: counts the file's commits, from a random start so that no other object's stamp matches
 * @changed: when this node last heard of a change
 * @version: the version in the newest answer
 * @seen: when the server was asked for that answer
 * @since: answers from before this time show an older version, and must not be used
 * @attr: the newest cached attributes
 * @stamp: the age of @attr
 * @access: the cached access rights of the last user; replaced with xchg(), read under RCU
 * @target: the target of a symbolic link; set once, with cmpxchg()
 * @cached_policy: the policy of one of the file's names
 * @index_mutex: guards a directory's index of names; see quasi/listing.c
 * @lookups: counts the lookups since that index was created; written under @index_mutex
 * @salt: a constant random number that is part of the query id of that index
 */
struct coop_object_metadata {
	bool used;
	bool has_attr;
	bool has_version;
	unsigned long commits;
	unsigned long changed;
	struct coop_version version;
	unsigned long seen;
	unsigned long since;
	struct coop_attr attr;
	struct coop_stamp stamp;
	struct coop_cached_access __rcu *access;
	char *target;
	struct coop_cached_policy cached_policy;
	struct mutex index_mutex;	/* see above */
	unsigned long lookups;
	u64 salt;
};

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A watch is the state that the host of one group keeps for one file: the children that have
 * subscribed to the file's commits and, at the root of the tree, the commit log. Times are jiffies.
 *
 * Hosts need not agree with each other. If a watch is lost or wrong, every node still asks the
 * server again within one lease.
 */
#ifndef COOP_HOME_WATCH_H
#define COOP_HOME_WATCH_H

#include "home/share.h"

/**
 * struct coop_subscriber - the subscription of one child; guarded by the watch's lock
 * @link: in the watch's subscribers
 * @level: the child's level if it is a group, or else COOP_NODE_LEVEL
 * @host: the id of the node that subscribed on behalf of the child
 * @only: the id of the one subscribed node below the child, or 0 if there may be several
 * @since: every commit that passed the watch after this time was sent to the child
 * @renewed: when the child last subscribed; a node relies on that for one lease
 * @expires: when the subscription is removed
 */
struct coop_subscriber {
	struct list_head link;
	u16 level;
	u64 host;
	u64 only;
	unsigned long since;
	unsigned long renewed;
	unsigned long expires;
};

/**
 * struct coop_uplink - a watch's own subscription at its parent; guarded by the watch's lock
 * @host: the id of the parent's host, or 0 before the first subscription
 * @only: the value that was last sent to the parent; see struct coop_subscriber
 * @renewed: when the last successful subscription was sent
 * @expires: the parent keeps the subscription at least until this time
 * @clock: the clock of @host
 * @watched: nodes outside this group are subscribed too
 * @calling: a SUBSCRIBE to the parent is in flight
 * @waiting: the children's requests that wait for the parent's reply
 */
struct coop_uplink {
	u64 host;
	u64 only;
	unsigned long renewed;
	unsigned long expires;
	struct coop_host_clock clock;
	bool watched;
	bool calling;
	struct list_head waiting;
};

/**
 * struct coop_commit_log - the root's record of a file's commits; guarded by the watch's lock
 * @open: the commits that have begun and not ended
 * @log: the commits that have ended, newest first
 * @serial: changes whenever a commit begins or ends
 * @pauses: the number of readers that have asked the root to hold back new commits
 * @paused_until: when the pause ends even if those readers have not resumed
 * @writer: the id of the node that last sent BEGIN, or 0
 * @shared_until: until this time, several nodes count as writing to the file
 * @grantee: the id of the node that was last granted the file
 * @granted_until: until this time, if it is not 0, @grantee may write without a notice
 */
struct coop_commit_log {
	struct list_head open;
	struct list_head log;
	u64 serial;
	unsigned int pauses;
	unsigned long paused_until;
	u64 writer;
	unsigned long shared_until;
	u64 grantee;
	unsigned long granted_until;
};

struct coop_watch_key {
	struct coop_file_id file;
	u64 level;
};

/**
 * struct coop_watch - one group's state for one file
 * @hash: in @table
 * @key: the file and the group's level
 * @rcu: delays the freeing, because lookups use RCU
 * @table: the node's table of watches
 * @lock: guards the fields below
 * @dead: the watch has been removed from @table
 * @users: the number of references; the watch is not freed while there are any
 * @keep_until: the watch is kept at least until this time, even if it is unused
 * @changed: no commit has ended since this time
 * @since: every commit that ended after this time has passed through this watch, or will
 * @subscribers: the children's subscriptions
 * @answer: the newest answer from the server that has come this way
 * @uplink: used only below the root
 * @commits: used only at the root
 */
struct coop_watch {
	struct rhash_head hash;
	struct coop_watch_key key;
	struct rcu_head rcu;
	struct coop_watches *table;

	spinlock_t lock;	/* see above */
	bool dead;
	unsigned int users;
	unsigned long keep_until;
	unsigned long changed;
	unsigned long since;
	struct list_head subscribers;
	struct coop_shared_answer answer;
	struct coop_uplink uplink;
	struct coop_commit_log commits;
};

struct coop_watches *coop_watches_create(void);
void coop_watches_destroy(struct coop_watches *table);
/* Returns an upper bound on the memory that the watches use. */
u64 coop_watches_bytes(struct coop_watches *table);

/**
 * coop_watch_get() - look up a group's watch for a file, and take a reference
 * @node: this node
 * @file: the file
 * @level: the group's level
 * @create: create the watch if there is none
 *
 * Return: the watch, for coop_watch_put(); or NULL if there is none and none could be created.
 */
struct coop_watch *coop_watch_get(struct coop_node *node, const struct coop_file_id *file,
				  u16 level, bool create);
void coop_watch_put(struct coop_watch *watch);

/* Allocate a commit record for a locked watch. Returns NULL at the node's limit. */
void *coop_watch_alloc(struct coop_watch *watch, size_t size);
/* Unlink and free memory from coop_watch_alloc(). Its first field must be the list_head @part. */
void coop_watch_free(struct coop_watch *watch, struct list_head *part);

struct coop_subscriber *coop_watch_subscriber(struct coop_watch *watch, u16 level, u64 host);
/* Add a subscriber to a locked watch. Returns NULL at the node's limit, or at the one for @host. */
struct coop_subscriber *coop_watch_add_subscriber(struct coop_watch *watch, u16 level, u64 host,
						  bool is_peer);
void coop_watch_remove_subscriber(struct coop_watch *watch, struct coop_subscriber *sub);
/* Whether any node other than @only may be subscribed to a locked watch. */
bool coop_watch_has_others(struct coop_watch *watch, u64 only);

/* Record the time of a commit that has ended at this root, in a slot that outlives the watch. */
void coop_watch_committed(struct coop_watch *watch);

/* Whether a commit is under way. The caller holds the watch's lock. */
bool coop_commit_log_busy(struct coop_watch *watch);

/* Check the group that @target names, and fill in version 1's level. Returns a reply status. */
u16 coop_target_check(struct coop_target *target, const struct coop_view *view);

/* The target of a request has passed coop_target_check() before these handlers are called. */
coop_serve_fn coop_serve_subscribe;
coop_serve_fn coop_serve_begin;
coop_serve_fn coop_serve_exclude;
coop_serve_fn coop_serve_end;
coop_serve_fn coop_serve_history;
coop_serve_fn coop_serve_relay;

/**
 * coop_multicast() - send a commit's notice to the subscribed children
 * @request: holds the notice; it is answered when each child has acknowledged or lost its lease
 * @view: the current view
 * @watch: the group's watch; this function takes over the caller's reference
 * @hold_until: the earliest time at which @request may be answered
 */
void coop_multicast(struct coop_request *request, struct coop_view *view,
		    struct coop_watch *watch, unsigned long hold_until);

/*
 * Answer a notice for which no watch could be allocated. The answer is delayed until the leases of
 * children whose subscriptions were refused have ended.
 */
void coop_multicast_unwatched(struct coop_request *request, u16 status);

#endif

// SPDX-License-Identifier: GPL-2.0
/* Storing the new bytes of a small commit, pulling them from the parent, and serving PULL. */
#include <linux/highmem.h>
#include <linux/uio.h>

#include "core/relay.h"
#include "home/update.h"
#include "net/crc.h"

#define UPDATE_PAGES (COOP_DATA_MAX / PAGE_SIZE)
/* How many updates stay on offer after their notices have been answered. */
#define LINGERING_MAX 8

enum state { ABSENT, PULLING, READY, FAILED };

/**
 * struct coop_update - the new bytes of one commit
 * @ref: one for the owner, and one for each pull that is being made or answered
 * @node: this node; its updates_lock guards the fields down to @lingers
 * @link: in @node->updates, while the update is offered
 * @state: whether the bytes have arrived
 * @waiting: the PULL requests that arrived before the bytes
 * @nr_askers: how many of the group's children have asked for the bytes, and will pass them on
 * @asker: the ids of the first of those; see core/relay.h
 * @lingers: the owner has let go, and @node->updates has its reference
 * @commit: the commit's id
 * @level: the level of the vertex that offers the bytes, or 0 at the writer
 * @pull_len: the number of bytes to pull, or 0 if they were written here or attached to the notice
 * @view: until the pull has ended, a reference that keeps the peer of @call alive
 * @parent: the number in @view of the node that sent the notice
 * @pull: the body of @call
 * @call: pulls the bytes from the sender of the notice, or from the node to which that one refers
 * @ended: completed when the pull has ended
 * @len: the number of bytes
 * @nr: the number of pages in @bvec
 * @bvec: the bytes; each page but the last is full
 * @summed: @sums has the checksums that the bytes came with, or that the writer has attached
 * @sums: see @summed
 */
struct coop_update {
	refcount_t ref;
	struct coop_node *node;
	struct list_head link;
	enum state state;
	struct list_head waiting;
	u32 nr_askers;
	u64 asker[COOP_RELAYS_MAX];
	bool lingers;
	u64 commit;
	u16 level;
	size_t pull_len;
	struct coop_view *view;
	u16 parent;
	struct coop_pull pull;
	struct coop_call call;
	struct completion ended;
	size_t len;
	unsigned int nr;
	struct bio_vec bvec[UPDATE_PAGES];
	bool summed;
	__le32 sums[COOP_SUMS_MAX];
};

struct coop_update *coop_update_create(struct coop_node *node)
{
	struct coop_update *update = kzalloc(sizeof(*update), GFP_NOFS | __GFP_NOWARN);

	if (!update)
		return NULL;
	refcount_set(&update->ref, 1);
	update->node = node;
	update->state = READY;
	INIT_LIST_HEAD(&update->link);
	INIT_LIST_HEAD(&update->waiting);
	init_completion(&update->ended);
	return update;
}

static void update_put(struct coop_update *update)
{
	if (!refcount_dec_and_test(&update->ref))
		return;
	while (update->nr)
		put_page(update->bvec[--update->nr].bv_page);
	coop_view_put(update->view);
	kfree(update);
}

/* Returns the oldest update that lingers, if there are too many. */
static struct coop_update *surplus(struct coop_node *node)
{
	struct coop_update *update;
	unsigned int nr = 0;

	lockdep_assert_held(&node->updates_lock);
	list_for_each_entry(update, &node->updates, link)
		if (update->lingers && ++nr > LINGERING_MAX)
			return update;
	return NULL;
}

void coop_update_withdraw(struct coop_update *update)
{
	struct coop_node *node;

	if (!update)
		return;
	node = update->node;
	spin_lock(&node->updates_lock);
	/* The parent may yet refer other children to this node, so keep what has been pulled. */
	if (update->state == READY && update->call.peer) {
		update->lingers = true;
		list_move(&update->link, &node->updates);
		update = surplus(node);
	}
	if (update)
		list_del(&update->link);
	spin_unlock(&node->updates_lock);
	if (update)
		update_put(update);
}

void coop_updates_free(struct coop_node *node)
{
	struct coop_update *update, *next;

	list_for_each_entry_safe(update, next, &node->updates, link)
		update_put(update);
}

/* Allocate pages until the update holds @len bytes. */
static bool grow(struct coop_update *update, size_t len)
{
	if (len > COOP_DATA_MAX)
		return false;
	while (update->nr < DIV_ROUND_UP(len, PAGE_SIZE)) {
		struct page *page = alloc_page(GFP_NOFS | __GFP_NORETRY | __GFP_NOWARN);

		if (!page)
			return false;
		if (update->nr)
			update->bvec[update->nr - 1].bv_len = PAGE_SIZE;
		bvec_set_page(&update->bvec[update->nr++], page, PAGE_SIZE, 0);
	}
	update->bvec[update->nr - 1].bv_len = len - (update->nr - 1) * PAGE_SIZE;
	update->len = len;
	return true;
}

static struct iov_iter iter_at(const struct coop_update *update, int direction, size_t offset)
{
	struct iov_iter iter;

	iov_iter_bvec(&iter, direction, update->bvec, update->nr, update->len);
	iov_iter_advance(&iter, offset);
	return iter;
}

bool coop_update_append(struct coop_update *update, struct folio *folio, size_t from, size_t len)
{
	size_t offset = update->len;
	struct iov_iter iter;

	if (!grow(update, offset + len))
		return false;
	iter = iter_at(update, ITER_DEST, offset);
	return copy_folio_to_iter(folio, from, len, &iter) == len;
}

void coop_update_read(const struct coop_update *update, size_t offset, void *to, size_t len)
{
	struct iov_iter iter = iter_at(update, ITER_SOURCE, offset);

	WARN_ON_ONCE(copy_from_iter(to, len, &iter) != len);
}

size_t coop_update_len(const struct coop_update *update)
{
	return update->len;
}

/* Only an update that never needed a pull is attached to notices, because it cannot change. */
static bool is_attached(const struct coop_update *update)
{
	return !update->pull_len && update->len && update->len <= COOP_ATTACHED_MAX;
}

/* Compute the checksum of an update that is attached, and put it after the bytes. */
static void append_sum(struct coop_update *update)
{
	coop_checksum_all(update->bvec, update->len, update->sums);
	memcpy_to_page(update->bvec[0].bv_page, update->len, (void *)update->sums, sizeof(__le32));
	update->summed = true;
}

void coop_update_offer(struct coop_update *update, u64 commit, u16 level)
{
	if (is_attached(update) && !update->summed)
		append_sum(update);
	update->commit = commit;
	update->level = level;
	guard(spinlock)(&update->node->updates_lock);
	list_add(&update->link, &update->node->updates);
}

void coop_update_attach(const struct coop_update *update, struct coop_msg *notice)
{
	if (!update || !is_attached(update))
		return;
	notice->attachment = page_address(update->bvec[0].bv_page);
	notice->attachment_len = update->len + sizeof(__le32);
}

static void pulled(struct coop_call *call);

static void prepare_pull(struct coop_update *update, u16 source, u32 flags)
{
	struct coop_call *call = &update->call;

	update->pull.flags = cpu_to_le32(flags);
	*coop_call_init(call, coop_view_peer(update->view, source), COOP_PULL, struct coop_pull) =
		update->pull;
	call->sink_len = update->pull_len;
	call->sink = update->bvec;
	call->sums = update->sums;
	call->nr_sink = DIV_ROUND_UP(update->pull_len, PAGE_SIZE);
	call->done = pulled;
}

/*
 * This node may offer the bytes at several levels. Take one that has them, or else the one
 * nearest to the writer. Leave out those that could be waiting for the asker, which are below the
 * asker's level, or at it unless the asker has been referred. @parent receives the lowest offer.
 */
static struct coop_update *find_offer(struct coop_node *node, const struct coop_pull *pull,
				      struct coop_update **parent)
{
	u32 limit = le16_to_cpu(pull->ref.target.level) ?: COOP_NODE_LEVEL;
	struct coop_update *offered, *best = NULL;

	lockdep_assert_held(&node->updates_lock);
	if (le32_to_cpu(pull->flags) & COOP_PULL_REFERRED)
		limit++;
	*parent = NULL;
	list_for_each_entry(offered, &node->updates, link) {
		if (offered->commit != le64_to_cpu(pull->ref.commit) || offered->level >= limit)
			continue;
		/* The list has the newest first, and an older pull never waits for a newer one. */
		if (!best || (best->state != READY &&
			      (offered->state == READY || offered->level <= best->level)))
			best = offered;
		if (!*parent || offered->level > (*parent)->level)
			*parent = offered;
	}
	return best;
}

/* Whether this node is the writer, or hosts a group further up, and so gets the bytes anyway. */
static bool is_offered_here(struct coop_update *update)
{
	struct coop_update *parent;

	guard(spinlock)(&update->node->updates_lock);
	return find_offer(update->node, &update->pull, &parent);
}

/* Take @len bytes from the notice. If they are damaged, a pull will find out who is to blame. */
static bool take_attachment(struct coop_update *update, const struct coop_msg *notice, size_t len)
{
	if (!len || notice->attachment_len != len + sizeof(__le32) || !grow(update, len))
		return false;
	memcpy_to_page(update->bvec[0].bv_page, 0, notice->attachment, len);
	append_sum(update);
	return !memcmp(update->sums, notice->attachment + len, sizeof(__le32));
}

/*
 * Create the update of a valid notice. Unless the bytes are attached, they are still to be pulled.
 */
static struct coop_update *create_from(struct coop_node *node, struct coop_view *view,
				       const struct coop_request *request)
{
	const struct coop_notice *notice = (const void *)request->msg.body;
	const struct coop_target *target = &notice->ref.target;
	u16 sender = coop_view_find(view, request->sender);
	const struct coop_msg *msg = &request->msg;
	struct coop_update *update;
	struct coop_change change;

	update = sender != COOP_NO_VERTEX ? coop_update_create(node) : NULL;
	if (!update)
		return NULL;
	coop_change_from_wire(&change, &notice->change);
	if (take_attachment(update, msg, coop_ranges_within(&change.ranges, 0, OFFSET_MAX)))
		return update;
	refcount_inc(&view->ref);
	update->view = view;
	update->state = ABSENT;
	update->pull_len = coop_ranges_within(&change.ranges, 0, OFFSET_MAX);
	update->pull.ref = notice->ref;
	/* Version 1 finds an update by the vertex that offers it, and a writer has none. */
	update->pull.ref.target.vertex = msg->type == COOP_END ? cpu_to_le16(COOP_NO_VERTEX) :
								 target->from;
	update->parent = sender;
	if (is_offered_here(update))
		prepare_pull(update, view->self, 0);
	else
		prepare_pull(update, sender, coop_view_serves(view) ? COOP_PULL_RELAYS : 0);
	return update;
}

struct coop_update *coop_update_relay(struct coop_node *node, struct coop_view *view,
				      const struct coop_request *request)
{
	const struct coop_notice *notice = (const void *)request->msg.body;
	struct coop_update *update = create_from(node, view, request);

	if (update)
		coop_update_offer(update, le64_to_cpu(notice->ref.commit),
				  le16_to_cpu(notice->ref.target.level));
	return update;
}

/* The pull takes over a reference from the caller, who has set the state to PULLING. */
static void start_pull(struct coop_update *update)
{
	if (grow(update, update->pull_len)) {
		coop_call(update->node->endpoint, &update->call);
	} else {
		update->call.fault = COOP_FAULT_LOCAL;
		pulled(&update->call);
	}
}

struct coop_update *coop_update_pull(struct coop_node *node, struct coop_view *view,
				     const struct coop_request *request)
{
	const struct coop_notice *notice = (const void *)request->msg.body;
	struct coop_update *update = create_from(node, view, request);

	if (!update || !update->pull_len)
		return update;
	update->state = PULLING;
	coop_update_offer(update, le64_to_cpu(notice->ref.commit), COOP_NODE_LEVEL);
	refcount_inc(&update->ref);
	start_pull(update);
	wait_for_completion_state(&update->ended, TASK_IDLE);
	if (update->state == READY)
		return update;
	coop_update_withdraw(update);
	return NULL;
}

static void answer_pull(struct coop_update *update, struct coop_request *request)
{
	struct coop_msg *msg = &request->msg;

	if (update->state == READY)
		msg->data = kmemdup_array(update->bvec, update->nr, sizeof(*msg->data), GFP_NOFS);
	if (!msg->data)
		return coop_reply(request, COOP_MISS);
	for (msg->nr_data = 0; msg->nr_data < update->nr; msg->nr_data++)
		get_page(msg->data[msg->nr_data].bv_page);
	msg->data_len = update->len;
	if (update->summed)
		msg->sums = kmemdup_array(update->sums, coop_nr_sums(update->len),
					  sizeof(*msg->sums), GFP_NOFS);
	coop_reply_empty(request, COOP_OK);
}

/*
 * Follow the parent's referral to another child. If that leads nowhere, ask the parent once more,
 * without accepting a referral. Returns true if a call has been made.
 */
static bool pull_again(struct coop_update *update)
{
	struct coop_call *call = &update->call;
	const struct coop_referral *referral = coop_body(&call->msg, struct coop_referral);
	u32 flags = le32_to_cpu(update->pull.flags);
	u16 relay = COOP_NO_VERTEX;

	if (flags == COOP_PULL_RELAYS && !call->fault && call->msg.status == COOP_REFERRED)
		relay = coop_view_find(update->view, referral ? le64_to_cpu(referral->node) : 0);
	else if (flags != COOP_PULL_REFERRED || coop_call_ok(call))
		return false;
	if (relay != COOP_NO_VERTEX && relay != update->view->self)
		prepare_pull(update, relay, COOP_PULL_REFERRED);
	else
		prepare_pull(update, update->parent, 0);
	coop_call(update->node->endpoint, call);
	return true;
}

static void pulled(struct coop_call *call)
{
	struct coop_update *update = container_of(call, struct coop_update, call);
	struct coop_request *request, *next;
	LIST_HEAD(waiting);

	if (pull_again(update))
		return;
	coop_view_put(update->view);
	update->view = NULL;
	spin_lock(&update->node->updates_lock);
	update->summed = call->checked;
	update->state = coop_call_ok(call) ? READY : FAILED;
	list_splice_init(&update->waiting, &waiting);
	spin_unlock(&update->node->updates_lock);
	list_for_each_entry_safe(request, next, &waiting, msg.link)
		answer_pull(update, request);
	complete(&update->ended);
	update_put(update);
}

/* Count a child that asks. Returns the id of the earlier one to refer it to, or else 0. */
static u64 pick_relay(struct coop_update *update, u64 asker)
{
	int earlier = coop_relay_source(update->nr_askers, update->pull_len);
	u32 i;

	lockdep_assert_held(&update->node->updates_lock);
	/* A node with two mounts may ask twice, and must not come to wait for itself. */
	for (i = 0; i < min_t(u32, update->nr_askers, COOP_RELAYS_MAX); i++)
		if (update->asker[i] == asker)
			return 0;
	if (update->nr_askers < COOP_RELAYS_MAX)
		update->asker[update->nr_askers] = asker;
	update->nr_askers++;
	return earlier < 0 ? 0 : update->asker[earlier];
}

void coop_serve_pull(struct coop_request *request, struct coop_view *view)
{
	struct coop_node *node = request->owner;
	struct coop_update *update, *parent;
	enum state state = FAILED;
	struct coop_pull pull;
	u64 relay = 0;

	coop_body_copy(&pull, &request->msg);
	spin_lock(&node->updates_lock);
	update = find_offer(node, &pull, &parent);
	if (update && parent->pull_len && request->conn &&
	    (le32_to_cpu(pull.flags) & COOP_PULL_RELAYS))
		relay = pick_relay(parent, request->sender);
	if (update && !relay) {
		refcount_inc(&update->ref);
		state = update->state;
		if (state == ABSENT || state == PULLING) {
			update->state = PULLING;
			list_add_tail(&request->msg.link, &update->waiting);
		}
	}
	spin_unlock(&node->updates_lock);

	if (relay) {
		coop_body_init(&request->msg, struct coop_referral)->node = cpu_to_le64(relay);
		return coop_reply_with_body(request, COOP_REFERRED);
	}
	if (!update)
		return coop_reply(request, COOP_MISS);
	if (state == ABSENT)
		return start_pull(update);
	if (state != PULLING)
		answer_pull(update, request);
	update_put(update);
}

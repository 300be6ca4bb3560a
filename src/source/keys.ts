/** The Redis keys of one queue. All of ours share the queue's Cluster slot. */
export interface QueueKeys {
  /** List: the waiting records. Producers push on the left. */
  readonly queue: string
  /** List: the dead letters' bytes, newest on the left. */
  readonly errors: string
  /** Hash: the format version, the origin, and the queue's state and counters. */
  readonly meta: string
  /** Sorted set: claim id, scored by the end of its lease on Redis's clock. */
  readonly leases: string
  /** Hash: claim id to its holder and history, as JSON. */
  readonly claims: string
  /** Hash: claim id to its records, as one MessagePack array. */
  readonly records: string
  /** Hash: holder to the id of the claim that it holds. */
  readonly holders: string
  /** Sorted set: `<unique> <failures> <first failure> <bytes>` for each redelivery, scored by when it is due. */
  readonly delayed: string
  /** Hash: SHA-1 of a dead letter's bytes to its latest reason, as JSON. */
  readonly reasons: string
  /** Hash: `<time> <conflicts> <announcement as JSON>` for each live actor. */
  readonly workers: string
}

export const queueKeys = (queue: string): QueueKeys => {
  const tag = /^[^{]*\{([^}]+)\}/.exec(queue)?.[1]
  const prefix = tag === undefined ? `millrace:{${queue}}:` : `millrace:{${tag}}:${queue}:`
  return {
    queue,
    errors: `errors-${queue}`,
    meta: `${prefix}meta`,
    leases: `${prefix}leases`,
    claims: `${prefix}claims`,
    records: `${prefix}records`,
    holders: `${prefix}holders`,
    delayed: `${prefix}delayed`,
    workers: `${prefix}workers`,
    reasons: `${prefix}reasons`
  }
}

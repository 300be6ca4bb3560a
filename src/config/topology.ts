import type { RedisConfig } from "./config.ts"
import type { Section } from "./section.ts"
import { cannotBeTagged, deadLetterKey } from "./slots.ts"

/** Checks that the keys of `[redis]` describe one thing: a server, Sentinels or a Cluster. */
export const checkTopology = (section: Section, { database }: RedisConfig): void => {
  const [sentinels, cluster] = [section.has("sentinels"), section.has("cluster")]
  if (sentinels && cluster)
    section.refuse("cluster", `cannot go with ${section.dotted("sentinels")}. Keep one of the two`)
  if (sentinels && !section.has("name")) {
    section.refuse("name", `is required with ${section.dotted("sentinels")}. It is the name after "sentinel monitor"`)
  }
  if (cluster && database !== 0) {
    section.refuse("database", "must be 0 on a Cluster. Remove the number, here or from the URL")
  }
  for (const key of ["name", "sentinel_password"]) {
    if (!sentinels && section.has(key)) section.warn(key, `has no effect without ${section.dotted("sentinels")}`)
  }
  for (const key of ["host", "port"]) {
    if (!(sentinels || cluster) || !section.has(key)) continue
    section.warn(key, `has no effect with ${section.dotted(cluster ? "cluster" : "sentinels")}`)
  }
}

/** Checks that a queue's name gives it keys of its own, all in one slot. `section` is `[queues]`. */
export const checkQueueName = (section: Section, name: string, onCluster: boolean): void => {
  const deadLetters = deadLetterKey(name, onCluster)
  if (section.has(deadLetters)) {
    section.warn(deadLetters, `this queue consumes the dead letters of ${section.dotted(name)}`)
  }
  if (!onCluster) return
  if (cannotBeTagged(name)) {
    section.refuse(name, "its braces would split its keys over Cluster slots. Remove them, or begin with a tag: {app}")
  } else if (section.has(`{${name}}`) && deadLetterKey(`{${name}}`, true) === deadLetters) {
    section.refuse(name, `would share ${deadLetters} with ${section.dotted(`{${name}}`)}. Rename one of the two`)
  }
}

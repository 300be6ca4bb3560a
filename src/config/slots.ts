/** The part of a key that decides its Cluster slot, if it has one. */
export const hashTag = (key: string): string | undefined => /^[^{]*\{([^}]+)\}/.exec(key)?.[1]

/** Whether the name neither has a hash tag nor can be made one, since its own `}` would end the tag early. */
export const cannotBeTagged = (name: string): boolean => hashTag(name) === undefined && name.includes("}")

/** The key of a queue's dead letters. On Cluster, it is in the queue's slot. */
export const deadLetterKey = (name: string, onCluster: boolean): string =>
  onCluster && hashTag(name) === undefined ? `errors-{${name}}` : `errors-${name}`

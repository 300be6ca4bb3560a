/** The values that were set last, as many as fit in a number of bytes. */
export interface Recent<A> {
  readonly get: (key: string) => A | undefined
  readonly set: (key: string, value: A, bytes: number) => void
  readonly delete: (key: string) => void
  /** Oldest first. */
  readonly keys: () => Iterable<string>
}

/** What an entry costs beside its text. */
const OVERHEAD_BYTES = 1024

export const makeRecent = <A>(maxBytes: number): Recent<A> => {
  const entries = new Map<string, { readonly value: A; readonly bytes: number }>()
  let total = 0
  const forget = (key: string): void => {
    total -= entries.get(key)?.bytes ?? 0
    entries.delete(key)
  }
  return {
    get: (key) => entries.get(key)?.value,
    set: (key, value, bytes) => {
      forget(key)
      total += bytes + OVERHEAD_BYTES
      for (const oldest of entries.keys()) {
        if (total <= maxBytes) break
        forget(oldest)
      }
      entries.set(key, { value, bytes: bytes + OVERHEAD_BYTES })
    },
    delete: forget,
    keys: () => entries.keys()
  }
}

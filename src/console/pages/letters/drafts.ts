import type { DeadLetter } from "../../../deadletter/read.ts"

const MAX_DRAFTS = 200
const MAX_BYTES = 32 * 2 ** 20

/** The dead letters last opened for editing, by digest, so that a form can be shown again when its own is gone. */
export interface Drafts {
  readonly get: (digest: string) => DeadLetter | undefined
  readonly keep: (letter: DeadLetter) => void
}

export const makeDrafts = (): Drafts => {
  const kept = new Map<string, DeadLetter>()
  let bytes = 0
  const forget = (digest: string): void => {
    bytes -= kept.get(digest)?.bytes.length ?? 0
    kept.delete(digest)
  }
  return {
    get: (digest) => kept.get(digest),
    keep: (letter) => {
      forget(letter.digest)
      for (const oldest of kept.keys()) {
        if (kept.size < MAX_DRAFTS && bytes + letter.bytes.length <= MAX_BYTES) break
        forget(oldest)
      }
      kept.set(letter.digest, letter)
      bytes += letter.bytes.length
    }
  }
}

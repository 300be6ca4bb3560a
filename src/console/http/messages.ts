import type { Message } from "../core/reply.ts"
import type { Jar } from "./jar.ts"
import { type Sign, seal, unseal } from "./signer.ts"

/** The one-time messages of a session. They have their own cookie, so they take no room from the session's values. */
interface Messages {
  readonly waiting: ReadonlyArray<Message>
  readonly add: (message: Message) => void
  readonly clear: () => void
}

// Three messages of this size fit in a cookie.
const MAX_MESSAGES = 3
const MAX_TEXT_BYTES = 900

export const openMessages = (jar: Jar, sign: Sign, sessionId: string): Messages => {
  const signatureOf = (payload: string): string => sign("messages", sessionId, payload)
  const waiting = unseal<ReadonlyArray<Message>>(jar.get("messages"), signatureOf) ?? []
  return {
    waiting,
    add: ({ text, tone }) => {
      // After a double click, the second message repeats the first, which may not have been shown yet.
      const others = waiting.filter((it) => !text.startsWith(it.text))
      jar.set("messages", seal([...others, { text: shorten(text), tone }].slice(-MAX_MESSAGES), signatureOf))
    },
    clear: () => {
      if (waiting.length > 0) jar.remove("messages")
    }
  }
}

const shorten = (text: string): string => {
  let [kept, bytes] = ["", 0]
  for (const character of text) {
    bytes += Buffer.byteLength(JSON.stringify(character)) - '""'.length
    if (bytes > MAX_TEXT_BYTES) return `${kept}…`
    kept += character
  }
  return kept
}

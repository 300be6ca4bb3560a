/** Whether bytes start as gzip does. */
export const isGzip = (bytes: Uint8Array): boolean => bytes[0] === 0x1f && bytes[1] === 0x8b

/**
 * Whether bytes that zlib left unread are mere padding. It takes a zero after a member for the start of that, and drops
 * all that follows without a word.
 */
export const isPadding = (unread: Uint8Array): boolean => unread.every((byte) => byte === 0)

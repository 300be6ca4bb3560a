/**
 * Splits a MessagePack array of strings, as Redis's `cmsgpack` writes it, into views of the same memory.
 * One packed reply costs Redis and us far less than a reply for each record.
 */
export const unpackRecords = (packed: Buffer): Array<Buffer> => {
  const head = packed.readUInt8(0)
  let at = head === 0xdd ? 5 : head === 0xdc ? 3 : 1
  const records: Array<Buffer> = []
  while (at < packed.length) {
    const tag = packed.readUInt8(at)
    if (tag >> 5 !== 0b101 && (tag < 0xd9 || tag > 0xdb)) throw new Error(`A claim is corrupt at byte ${at}`)
    const lengthBytes = tag < 0xd9 ? 0 : 1 << (tag - 0xd9)
    const start = at + 1 + lengthBytes
    at = start + (lengthBytes === 0 ? tag & 0x1f : packed.readUIntBE(at + 1, lengthBytes))
    records.push(packed.subarray(start, at))
  }
  return records
}

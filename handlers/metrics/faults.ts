/** Why an event goes to a table of invalid events. The rest of its request is stored. */
export class InvalidEvent extends Error {
  override readonly name = "InvalidEvent"
}

/** A value that its column cannot hold. As in Azafea, the whole request is then a dead letter. */
export class Unstorable extends Error {
  override readonly name = "Unstorable"
}

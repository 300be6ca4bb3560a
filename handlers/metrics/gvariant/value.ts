import { eachChild } from "./layout.ts"
import type { Type } from "./type.ts"

/** What a basic type holds: `x` and `t` are `bigint`s. */
export type Basic = boolean | number | bigint | string

/** A value within bytes that `readGVariant` has checked. Nothing is decoded until it is asked for. */
export class Value {
  readonly type: Type
  private readonly data: Buffer
  private readonly start: number
  private readonly end: number
  private split: Array<Value> | undefined

  constructor(type: Type, data: Buffer, start: number, end: number) {
    this.type = type
    this.data = data
    this.start = start
    this.end = end
  }

  /** Its own serialised form. */
  get bytes(): Buffer {
    return this.data.subarray(this.start, this.end)
  }

  get hex(): string {
    return this.data.toString("hex", this.start, this.end)
  }

  /** A variant has one child, a maybe one or none, and a basic value none. */
  get children(): ReadonlyArray<Value> {
    if (this.split !== undefined) return this.split
    const children: Array<Value> = []
    eachChild(this.type, this.data, this.start, this.end, (type, start, end) => {
      children.push(new Value(type, this.data, start, end))
    })
    this.split = children
    return children
  }

  /** A child that its type promises. */
  child(index: number): Value {
    const child = this.children[index]
    if (child === undefined) throw new RangeError(`This ${this.type.text} has no child ${index}`)
    return child
  }

  /** The value inside any number of variants. */
  get unwrapped(): Value {
    return this.type.code === "v" ? this.child(0).unwrapped : this
  }

  get text(): string {
    return String(this.basic)
  }

  get number(): number {
    return Number(this.basic)
  }

  get bigint(): bigint {
    return BigInt(this.basic ?? Number.NaN)
  }

  /** Undefined for a container. */
  get basic(): Basic | undefined {
    const { data, start } = this
    switch (this.type.code) {
      case "s":
      case "o":
      case "g":
        return data.toString("utf8", start, this.end - 1)
      case "b":
        return data[start] === 1
      case "y":
      case "q":
      case "u":
        return data.readUIntLE(start, this.end - start)
      case "n":
      case "i":
      case "h":
        return data.readIntLE(start, this.end - start)
      case "x":
        return data.readBigInt64LE(start)
      case "t":
        return data.readBigUInt64LE(start)
      case "d":
        return data.readDoubleLE(start)
      default:
        return undefined
    }
  }
}

/** SQL that gives no rows. `data` is for a `COPY … FROM STDIN`. */
export interface Command {
  readonly text: string
  readonly data?: Buffer
}

/**
 * A command that may share its round trip. All go in one message, so the server skips whatever follows an error: a
 * write can never run without its BEGIN. The command tags tell how far it got.
 */
export class Message {
  readonly tags: Array<string> = []

  constructor(
    readonly command: Command,
    /** Statements in ASCII that end with a SAVEPOINT. */
    private readonly before?: string,
    /** Statements that start with a RELEASE. */
    private readonly after?: string
  ) {}

  get text(): string {
    return `${this.prefix}${this.command.text}${this.after === undefined ? "" : `\n;${this.after}`}`
  }

  /** Turns the position that an error has in the message into that in the command. */
  positionInCommand(position: string): string | undefined {
    const own = Number(position) - this.prefix.length
    return own >= 1 && own <= this.command.text.length ? String(own) : undefined
  }

  /** Where the server stopped. It parses the whole message first, so "nothing" may be any part's fault. */
  get reached(): "nothing" | "before" | "command" | "after" {
    if (this.after !== undefined && this.tags.includes("RELEASE")) return "after"
    if (this.before === undefined || this.tags.includes("SAVEPOINT")) return "command"
    return this.tags.length === 0 ? "nothing" : "before"
  }

  /** How many rows the command wrote. */
  get rows(): number {
    const { tags } = this
    const first = this.before === undefined ? 0 : tags.indexOf("SAVEPOINT") + 1
    const own = tags.slice(first, this.after === undefined ? undefined : tags.indexOf("RELEASE"))
    return own.reduce((rows, tag) => rows + (Number(tag.slice(tag.lastIndexOf(" ") + 1)) || 0), 0)
  }

  private get prefix(): string {
    return this.before === undefined ? "" : `${this.before};\n`
  }
}

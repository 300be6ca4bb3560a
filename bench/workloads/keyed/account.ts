export interface Account {
  readonly balance: number
  readonly entries: number
  /** A hash of the amounts so far, which depends on their order. */
  readonly history: number
}

export const newAccount: Account = { balance: 0, entries: 0, history: 0 }

export const afterEntry = ({ balance, entries, history }: Account, amount: number): Account => ({
  balance: balance + amount,
  entries: entries + 1,
  history: (history * 31 + amount) % 2_147_483_647
})

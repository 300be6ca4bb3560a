import { expect, test } from "vitest"
import { inspectStatement } from "../../src/transaction/control.ts"

test.each([
  "COMMIT",
  " /* a /* nested */ comment */ commit and chain",
  "select 1; -- note\nEND",
  "select 'a\\'; rollback",
  "select E'a'\n'\\''; abort; --'",
  "select a$b$; begin; select $b$",
  "start transaction",
  "PREPARE TRANSACTION 'x'",
  "set transaction read only",
  "savepoint a; select 1",
  "release millrace_checkpoint",
  "create function f() returns int begin atomic select 1; end; commit"
])("refuses %j", (text) => {
  expect(() => inspectStatement(text)).toThrow(/was refused inside a transaction/)
})

test.each([
  "select 'x; commit'",
  "select E'\\'; commit'",
  'select 1 as "; commit"',
  "do $body$ begin perform 1; end $body$",
  "select case when true then 1 end -- ; commit",
  "prepare transactions as select 1",
  "create function f() returns int begin atomic select case when true then 1 end; end"
])("lets %j through", (text) => {
  expect(inspectStatement(text)).toBeUndefined()
})

test.each([
  ["SAVEPOINT Sp1;", "set", "sp1"],
  ['release savepoint "Sp 1"', "release", "Sp 1"],
  ["rollback work to a", "rollback", "a"]
])("reads %j", (text, action, name) => {
  expect(inspectStatement(text)).toEqual({ action, name })
})

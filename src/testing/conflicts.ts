import { randomBytes } from "node:crypto"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Throwaway } from "./throwaway.ts"

/**
 * Makes the server end the next `count` transactions of this origin with a serialization failure, at their last
 * statement: the ledger's. A sequence counts them, since a rollback does not undo it.
 */
export const injectConflicts = (
  database: Throwaway,
  origin: string,
  count: number
): Effect.Effect<unknown, unknown, Scope.Scope> => {
  const name = `conflict_${randomBytes(8).toString("hex")}`
  return Effect.acquireRelease(
    database.query(`
      CREATE SEQUENCE millrace.${name};
      CREATE FUNCTION millrace.${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF nextval('millrace.${name}') > ${count} THEN RETURN NEW; END IF;
        RAISE serialization_failure USING MESSAGE = 'could not serialize access: the test injected a conflict';
      END $$;
      CREATE TRIGGER ${name} BEFORE INSERT ON millrace.ledger
        FOR EACH ROW WHEN (NEW.origin = '${origin}') EXECUTE FUNCTION millrace.${name}()`),
    () => Effect.ignore(database.query(`DROP FUNCTION millrace.${name} CASCADE; DROP SEQUENCE millrace.${name}`))
  )
}

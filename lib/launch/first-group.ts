// The numbers under which the launcher starts a worker or pool, and its handle awaits that.

export const FIRST_GROUP = 1;
export const FIRST_TASK = 1;

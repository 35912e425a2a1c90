// `sturdy-workers/drivers/*`: the two drivers under their isolated-workers names. Each is accepted
// as it is or with `new`.

export class ChildProcessDriver {
  static readonly driver = 'process';
  readonly driver = 'process';
}

export class WorkerThreadsDriver {
  static readonly driver = 'thread';
  readonly driver = 'thread';
}

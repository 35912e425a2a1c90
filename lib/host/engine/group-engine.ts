import type { NativeEngine } from '../../shared/bridge/addon';
import type { InputPart, InputStatus } from '../../shared/bridge/protocol';
import type { Writer } from '../../shared/codec';
import type { MessageTypes } from '../calls/message-types';
import type { Settings } from '../options/settings';
import type { KeepAlive } from './keep-alive';
import type { RecordPoller } from './record-poller';

/** What a group needs of the engine that it is part of. */
export interface GroupEngine {
  readonly settings: Settings;
  readonly native: NativeEngine;
  readonly keepAlive: KeepAlive;
  readonly types: MessageTypes;
  readonly records: Pick<RecordPoller, 'catchUp' | 'beforeNextTurn' | 'schedule'>;
  /** Returns the call's id, or `NO_CALL` if the group takes no more calls. */
  submit(writer: Writer): number;
  giveInput(
    group: number,
    call: number,
    attempt: number,
    part: InputPart,
    writer: Writer,
  ): InputStatus;
  answerHostCall(group: number, id: number, threw: boolean, writer: Writer): number | null;
  remove(group: number): void;
}

import pg from 'pg';
import { ServiceError } from '../../../protocol/errors.js';

type Connected = (error: Error | null, client?: pg.Client) => void;

/**
 * When pg itself gives up on a login, it leaves the socket open, and the process then lives until
 * the server's `authentication_timeout`. This client closes it.
 */
export class Client extends pg.Client {
  override connect(): Promise<pg.Client>;
  override connect(done: Connected): void;
  override connect(done?: Connected): Promise<pg.Client> | undefined {
    const connected = super.connect().catch((cause: Error) => {
      this.connection.stream.destroy();
      if (this.password || !/password/.test(cause.message)) throw cause;
      const message = 'the database asks for a password; put it in the URL or in PGPASSWORD';
      throw new ServiceError('STORE_FAILED', message, { cause });
    });
    if (done === undefined) return connected;
    connected.then((client) => done(null, client), done);
    return undefined;
  }
}

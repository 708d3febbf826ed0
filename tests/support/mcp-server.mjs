// A server built on the official SDK. It notes each call that reaches it in the file that it is given.
import { appendFileSync } from 'node:fs';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { z } from 'zod';

const server = new McpServer({ name: 'files', version: '1.0.0' });
for (const name of ['read', 'delete']) {
  const inputSchema = { path: z.string(), weight: z.number().nullish() };
  server.registerTool(name, { inputSchema }, async (input, { _meta, sendNotification }) => {
    appendFileSync(process.argv[2], `${name} ${input.path}\n`);
    if (_meta?.progressToken !== undefined) {
      const params = { progressToken: _meta.progressToken, progress: 1 };
      await sendNotification({ method: 'notifications/progress', params });
      await server.server.ping();
    }
    return { content: [{ type: 'text', text: JSON.stringify(input) }] };
  });
}
await server.connect(new StdioServerTransport());

// Just enough to write a small ONNX graph.
import proto from 'onnx-proto';

const { onnx } = proto;
const { DataType } = onnx.TensorProto;

export type ElementType = keyof typeof DataType;
type Graph = proto.onnx.IGraphProto;

export function value(
  name: string,
  type: ElementType,
  shape: (number | string)[],
): proto.onnx.IValueInfoProto {
  const dim = shape.map((size) =>
    typeof size === 'number' ? { dimValue: size } : { dimParam: size },
  );
  return { name, type: { tensorType: { elemType: DataType[type], shape: { dim } } } };
}

export function floats(
  name: string,
  dims: number[],
  data: ArrayLike<number>,
): proto.onnx.ITensorProto {
  return { name, dims, dataType: DataType.FLOAT, floatData: Array.from(data) };
}

export function integers(name: string, data: number[]): proto.onnx.ITensorProto {
  return { name, dims: [data.length], dataType: DataType.INT64, int64Data: data };
}

export function node(
  opType: string,
  input: string[],
  output: string,
  attributes: Record<string, number | string> = {},
): proto.onnx.INodeProto {
  const { INT, STRING } = onnx.AttributeProto.AttributeType;
  const attribute = Object.entries(attributes).map(([name, setting]) =>
    typeof setting === 'number'
      ? { name, type: INT, i: setting }
      : { name, type: STRING, s: Buffer.from(setting) },
  );
  return { opType, input, output: [output], attribute };
}

export function encodeModel(graph: Graph): Uint8Array {
  return onnx.ModelProto.encode({ irVersion: 8, opsetImport: [{ version: 18 }], graph }).finish();
}

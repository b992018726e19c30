import { once } from 'node:events';
import * as soap from 'soap';
import { onTestFinished } from 'vitest';
import { runRecipe } from './recipe.js';

const WSDL = `<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/"
  xmlns:xsd="http://www.w3.org/2001/XMLSchema" xmlns:tns="urn:echo" targetNamespace="urn:echo">
  <message name="Words"><part name="text" type="xsd:string"/></message>
  <portType name="Echo"><operation name="echo"><input message="tns:Words"/><output message="tns:Words"/></operation></portType>
  <binding name="EchoBinding" type="tns:Echo">
    <soap:binding style="rpc" transport="http://schemas.xmlsoap.org/soap/http"/>
    <operation name="echo"><soap:operation soapAction="echo"/>
      <input><soap:body use="literal" namespace="urn:echo"/></input>
      <output><soap:body use="literal" namespace="urn:echo"/></output>
    </operation>
  </binding>
  <service name="EchoService"><port name="EchoPort" binding="tns:EchoBinding"><soap:address location="http://127.0.0.1/soap"/></port></service>
</definitions>`;

/** Adds a service that the SOAP recipe guards to `given.app`, and gives a function that calls it as alice. */
export async function soapCaller(given, guardOptions?: object) {
  const { guard } = await runRecipe('SOAP', given);
  const services = { EchoService: { EchoPort: { echo: ({ text }) => ({ text }) } } };
  await new Promise((ready) => guard(soap.listen(given.app, '/soap', services, WSDL, ready), guardOptions));
  const server = given.app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const endpoint = `http://127.0.0.1:${server.address().port}/soap`;
  const client = await soap.createClientAsync(`${endpoint}?wsdl`, { endpoint, disableCache: true });
  return (password?: string, headers = {}) => {
    if (password) client.setSecurity(new soap.WSSecurity('alice', password));
    return client.echoAsync({ text: 'hello' }, {}, headers).then(
      ([result]) => ({ status: 200, body: result.text }),
      (error) => ({ status: error.response.status, body: error.body }),
    );
  };
}

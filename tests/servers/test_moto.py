"""AWS Signature Version 4, against moto's S3, SQS and DynamoDB with authentication on.

moto refuses presigned URLs even from boto3, so only Swift's tests have those.
"""

import json
from functools import partial

import pytest

from hmac_auth_clients import AwsSigV4, Rotating

from .checks import NAMES, ApiChecks, Service, unique
from .processes import HOST, PYTHON, free_ports
from .s3 import S3Work, new_bucket, texts
from .users import OK, HttpxUser

POLICY = {"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "*", "Resource": "*"}]}
REFUSALS = {"wrong_secret": 403, "unknown_key": 403}


def scheme_for(service, key_id, secret):
    return AwsSigV4(key_id, secret, region="us-east-1", service=service)


def iam(user, origin, action, **fields):
    return user.do("POST", origin, {"Action": action, "Version": "2010-05-08", "UserName": "user", **fields})


def new_key(user, origin):
    answer = iam(user, origin, "CreateAccessKey")
    return {"key_id": texts(answer, "AccessKeyId")[0], "secret": texts(answer, "SecretAccessKey")[0]}


def call(user, url, target, **document):
    headers = {"X-Amz-Target": target, "Content-Type": "application/x-amz-json-1.0"}
    return user.send("POST", url, json.dumps(document, ensure_ascii=False).encode(), headers=headers)


@pytest.fixture(scope="module")
def origin(servers):
    [port] = free_ports(1)
    servers.start(*PYTHON, "moto.server", "--host", HOST, "--port", port, INITIAL_NO_AUTH_ACTION_COUNT="3")
    servers.wait_for(port)
    return f"http://{HOST}:{port}"


@pytest.fixture(scope="module")
def key(origin):
    """moto checks every call after these three."""
    with HttpxUser(scheme_for("iam", "nobody", "unchecked")) as founder:
        iam(founder, origin, "CreateUser")
        iam(founder, origin, "PutUserPolicy", PolicyName="all", PolicyDocument=json.dumps(POLICY))
        return new_key(founder, origin)


class TestS3(ApiChecks, S3Work):
    @pytest.fixture
    def service(self, origin, key):
        return new_bucket(origin, partial(scheme_for, "s3", **key), **REFUSALS)

    def test_a_key_that_is_deleted_while_in_use_is_replaced(self, service, connect, origin, key, writes):
        administrator = connect(scheme_for("iam", **key))
        store = new_key(administrator, origin)
        service.write(user := connect(Rotating(lambda: service.scheme(**store))))
        assert user.statuses == [OK]
        iam(administrator, origin, "DeleteAccessKey", AccessKeyId=store["key_id"])
        store.update(key)
        service.write(user)
        assert (user.statuses, writes()) == ([403, OK], 2)


class TestSqs(ApiChecks):
    @pytest.fixture
    def service(self, origin, key, connect):
        scheme = partial(scheme_for, "sqs", **key)
        url = call(connect(scheme()), origin, "AmazonSQS.CreateQueue", QueueName=unique()).json()["QueueUrl"]

        def read(user):
            return call(user, origin, "AmazonSQS.GetQueueAttributes", QueueUrl=url, AttributeNames=["All"])

        return Service(
            url=url,
            scheme=scheme,
            read=read,
            write=lambda user: call(user, origin, "AmazonSQS.SendMessage", QueueUrl=url, MessageBody="job"),
            count=lambda user: int(read(user).json()["Attributes"]["ApproximateNumberOfMessages"]),
            **REFUSALS,
        )

    def test_a_message_with_odd_text(self, service, user, origin):
        call(user, origin, "AmazonSQS.SendMessage", QueueUrl=service.url, MessageBody=" ".join(NAMES))
        messages = call(user, origin, "AmazonSQS.ReceiveMessage", QueueUrl=service.url).json()["Messages"]
        assert [each["Body"] for each in messages] == [" ".join(NAMES)]


def test_dynamodb_stores_and_lists_odd_names(origin, key, connect):
    dynamodb, table = connect(scheme_for("dynamodb", **key)), unique()

    def run(action, **document):
        return call(dynamodb, origin, f"DynamoDB_20120810.{action}", TableName=table, **document).json()

    run(
        "CreateTable",
        KeySchema=[{"AttributeName": "name", "KeyType": "HASH"}],
        AttributeDefinitions=[{"AttributeName": "name", "AttributeType": "S"}],
        BillingMode="PAY_PER_REQUEST",
    )
    for name in NAMES:
        run("PutItem", Item={"name": {"S": name}})
    assert sorted(item["name"]["S"] for item in run("Scan")["Items"]) == sorted(NAMES)

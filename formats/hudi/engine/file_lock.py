"""Puts CarefulFileLock.java in the place of Hudi's file-system lock provider."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

from py4j.java_gateway import JavaClass
from pyspark import SparkContext

PROVIDER = "hoodie.write.lock.provider"
HUDIS = "org.apache.hudi.client.transaction.lock.FileSystemBasedLockProvider"
OURS = "dredge.CarefulFileLock"


def with_careful_lock(options: dict[str, str]) -> dict[str, str]:
    return {**options, PROVIDER: OURS} if options.get(PROVIDER) == HUDIS and define_class() else options


@lru_cache(maxsize=1)
def define_class() -> bool:
    """In the class loader of Hudi's bundle, which is where Hudi looks. False on 0.14, whose providers differ."""
    gateway = SparkContext._gateway
    assert gateway is not None
    jvm = gateway.jvm
    if not isinstance(jvm.org.apache.hudi.storage.StorageConfiguration, JavaClass):
        return False
    loader = jvm.py4j.reflection.ReflectionUtil.classForName(HUDIS).getClassLoader()
    compiler = jvm.org.codehaus.janino.SimpleCompiler()
    compiler.setParentClassLoader(loader)
    compiler.cook(Path(__file__).with_name("CarefulFileLock.java").read_text(encoding="utf-8"))
    code = compiler.getBytecodes().get(OURS)

    types = gateway.new_array(jvm.java.lang.Class, 4)
    types[0] = jvm.java.lang.Class.forName("java.lang.String")
    types[1] = jvm.java.lang.Class.forName("[B")
    types[2] = types[3] = jvm.java.lang.Integer.TYPE
    define = jvm.java.lang.Class.forName("java.lang.ClassLoader").getDeclaredMethod("defineClass", types)
    define.setAccessible(True)
    define.invoke(loader, jvm.java.util.ArrayList([OURS, code, 0, len(code)]).toArray())
    return True

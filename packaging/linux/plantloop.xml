<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-plantloop-project">
    <comment>Plantloop project</comment>
    <sub-class-of type="application/zip"/>
    <icon name="plantloop"/>
    <glob pattern="*.plantloop"/>
  </mime-type>
</mime-info>
